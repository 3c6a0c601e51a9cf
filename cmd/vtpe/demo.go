package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"vtpe/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a small VPN in network namespaces and watch it measure loss",
		Long: `Run three PEs, a route reflector, a core router and two customers in network
namespaces, make one core link drop packets, and set what the link dropped
beside what the PEs report over gNMI. The exit status is 0 if they agree.

The demo needs root. It does not touch the host's network, and leaves nothing
behind however it ends.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			return demo.Run(ctx, cmd.OutOrStdout(), keep)
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "stay up until Ctrl-C, and print gnmic commands to try")
	return cmd
}
