package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// clientFlags are those of the commands that read from a running daemon.
type clientFlags struct {
	client.Options
	json, watch bool
	interval    time.Duration
}

func addClientFlags(c *cobra.Command) *clientFlags {
	o, f := new(clientFlags), c.PersistentFlags()
	// The environment is read later: as a default, --help would print it.
	f.StringVarP(&o.Address, "address", "a", "",
		"the daemon's gNMI `address`: host, host:port or unix:///path (default $VTPE_ADDRESS, or 127.0.0.1:57400)")
	f.StringVarP(&o.Username, "username", "u", "", "`name` to log in with (default $VTPE_USERNAME)")
	f.StringVarP(&o.Password, "password", "p", "",
		"`password` to log in with, which other users can see in ps (default $VTPE_PASSWORD, or asked for)")
	f.StringVar(&o.CA, "tls-ca", "", "trust only the daemon's gnmi.crt, or an authority, in this PEM `file`")
	f.StringVar(&o.Cert, "tls-cert", "", "PEM `file` with a client certificate")
	f.StringVar(&o.Key, "tls-key", "", "PEM `file` with the key of --tls-cert")
	f.StringVar(&o.ServerName, "tls-server-name", "",
		"the `name` in the daemon's certificate, if not that in --address")
	f.BoolVar(&o.SkipVerify, "skip-verify", false, "trust whoever answers")
	f.BoolVar(&o.Plaintext, "plaintext", false, "speak without TLS, to a daemon with --gnmi-plaintext")
	f.DurationVar(&o.Timeout, "timeout", 30*time.Second, "give up when the daemon is silent for this long")
	f.BoolVar(&o.json, "json", false, "write JSON, with raw units")
	f.BoolVarP(&o.watch, "watch", "w", false, "repeat until interrupted")
	f.DurationVar(&o.interval, "interval", time.Second, "the pause between the readings of --watch")
	return o
}

// connect asks for a missing password if it is given a terminal to ask at.
func (o *clientFlags) connect(c *cobra.Command, mayPrompt bool) (_ *client.Client, err error) {
	options := o.Options
	options.Address = cmp.Or(o.Address, os.Getenv("VTPE_ADDRESS"), "127.0.0.1")
	options.Username = cmp.Or(o.Username, os.Getenv("VTPE_USERNAME"))
	options.Password = cmp.Or(o.Password, os.Getenv("VTPE_PASSWORD"))
	if options.Username != "" && options.Password == "" && o.Cert == "" && mayPrompt {
		if options.Password, err = readPassword(c); err != nil {
			return nil, err
		}
	}
	return client.New(options)
}

// run writes what draw does once, or again and again.
func (o *clientFlags) run(
	c *cobra.Command, args []string, draw func(context.Context, *client.Client, io.Writer) error,
) error {
	const shortest = 100 * time.Millisecond
	if o.interval < shortest {
		return errors.New("--interval must be at least " + shortest.String())
	}
	daemon, err := o.connect(c, term.IsTerminal(int(os.Stdin.Fd())))
	if err != nil {
		return err
	}
	defer daemon.Close()
	if !o.watch {
		return draw(c.Context(), daemon, c.OutOrStdout())
	}
	ctx, stop := signal.NotifyContext(c.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	watch := text.Watch{Out: c.OutOrStdout(), Errors: c.ErrOrStderr(), Interval: o.interval}
	if !o.json {
		watch.Title = text.Safe(strings.Join(append([]string{c.CommandPath()}, args...), " "))
	}
	return watch.Run(ctx, func(w io.Writer) error { return draw(ctx, daemon, w) })
}

// completeVRF offers the running daemon's VRFs, or nothing if it does not answer soon.
func (o *clientFlags) completeVRF(
	c *cobra.Command, _ []string, prefix string,
) (names []string, _ cobra.ShellCompDirective) {
	if !c.Flags().Changed("timeout") {
		o.Timeout = 2 * time.Second
	}
	daemon, err := o.connect(c, false)
	if err != nil {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	defer daemon.Close()
	all, _ := state.VRFNames(c.Context(), daemon)
	for _, name := range all {
		// The shell shows a word as it is, and some expand it.
		if strings.HasPrefix(name, prefix) && text.Safe(name) == name && !strings.ContainsAny(name, "$`") {
			names = append(names, name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}

// safeErrors keeps what a daemon or a certificate has said from being obeyed by the terminal.
func safeErrors(run func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(c *cobra.Command, args []string) error {
		if err := run(c, args); err != nil {
			return errors.New(text.Safe(err.Error()))
		}
		return nil
	}
}
