package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"vtpe/fib"
	"vtpe/internal/router"
	"vtpe/internal/statedir"
	"vtpe/server"
)

func newRunCommand() *cobra.Command {
	var (
		options  server.Options
		stateDir string
		host     router.Options
		logs     logFlags
	)
	c := &cobra.Command{
		Use:   "run",
		Short: "Run the daemon",
		Long: "Run the daemon until SIGINT or SIGTERM. The kernel goes on forwarding afterwards,\n" +
			"until `vtpe cleanup`.",
		Args: cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			log, flush, err := logs.open()
			if err != nil {
				return err
			}
			defer flush()
			options.Log, options.Version = log, versionText()
			ctx, stop := signal.NotifyContext(c.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			return run(ctx, options, stateDir, host)
		},
	}
	c.Flags().StringVar(&options.ConfigFile, "config", "",
		"YAML or JSON `file` that replaces the running configuration when it is new or has changed")
	c.Flags().StringVar(&options.Listen, "gnmi", "127.0.0.1:57400", "`address` on which to serve gNMI")
	c.Flags().BoolVar(&host.NoFIB, "no-fib", false,
		"run the control plane alone: no forwarding, no measurement, no need for root")
	c.Flags().IntVar(&host.Capacity.Tunnels, "max-tunnels", fib.DefaultCapacity.Tunnels,
		"room for this `number` of pairs of a local and a remote VRF; a change interrupts forwarding")
	c.Flags().IntVar(&host.Capacity.Peers, "max-peers", fib.DefaultCapacity.Peers,
		"room for this `number` of other PEs and tunnel address prefixes; a change interrupts forwarding")
	addStateDirFlag(c, &stateDir)
	logs.addTo(c)
	addServerFlags(c.Flags(), &options)
	return c
}

func addStateDirFlag(c *cobra.Command, path *string) {
	c.Flags().StringVar(path, "state-dir", statedir.Default(), "`directory` that holds the running configuration")
}

func run(ctx context.Context, o server.Options, stateDir string, host router.Options) error {
	dir, err := statedir.Open(stateDir)
	if err != nil {
		return err
	}
	defer dir.Close()
	o.Dir, o.Changes = dir, server.NewChanges()

	host.Log, host.Dir, host.Changes = o.Log, dir, o.Changes
	r, err := router.New(host)
	if err != nil {
		return err
	}
	defer r.Close()
	o.Backend, o.Sources = r, r.Sources()
	// The datapath is loaded, and neither BGP nor gNMI listens yet.
	if err := dropLoadingCapabilities(); err != nil {
		return err
	}

	s, err := server.New(o)
	if err != nil {
		return err
	}
	o.Log.Info("vtpe is running", "version", versionText(), "gnmi", s.Addr().String(), "state-dir", stateDir)
	notify(o.Log, daemon.SdNotifyReady)

	// The server stops only once the stop has been announced.
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer context.AfterFunc(ctx, func() {
		o.Log.Info("vtpe is stopping", "cause", context.Cause(ctx).Error())
		notify(o.Log, daemon.SdNotifyStopping)
		stop()
	})()
	return s.Serve(serving)
}

// notify tells the service manager of a new state, if there is one that listens.
func notify(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify the service manager", "state", state, "cause", err)
	}
}
