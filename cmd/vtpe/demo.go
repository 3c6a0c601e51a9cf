package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"vtpe/cmd/vtpe/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a small VPN in network namespaces and watch it measure loss",
		Long: `Run three PEs, a route reflector, a core router and two customers in network
namespaces, make one core link drop packets, and set what the link dropped
beside what the PEs report over gNMI. The exit status is 0 if they agree.

The demo needs root. It offers one PE's status page on the host's loopback, and
prints the URL. Otherwise it does not touch the host's network, and it leaves
nothing behind however it ends.`,
		Args: cobra.NoArgs,
		RunE: interruptible(func(ctx context.Context, out io.Writer) error { return demo.Run(ctx, out, keep) }),
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "stay up until Ctrl-C, and print commands to try")
	cmd.AddCommand(&cobra.Command{
		Use:   "spreading",
		Short: "Watch a tunnel address prefix spread flows over four core links",
		Long: `Run two PEs with four links between them, in a core that hashes on IP addresses
alone. Send 4,096 flows before and after one PE announces a tunnel address
prefix, and show which links they took. The exit status is 0 if the prefix
brings every link into use and no flow is reordered.

It needs root, does not touch the host's network, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: interruptible(demo.Spreading),
	})
	cmd.AddCommand(&cobra.Command{
		Use:   "steering",
		Short: "Watch a controller learn labels by BMP and choose a VPN's exits",
		Long: `Run three PEs, two CEs and a controller. The controller learns the egress PEs'
labels by BMP and steers two prefixes, first at the egress and then at the
ingress, and is then killed. The CEs count the packets on each of their links.
The exit status is 0 if every packet takes the exit that it should.

It needs root, does not touch the host's network, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: interruptible(demo.Steering),
	})
	cmd.AddCommand(&cobra.Command{
		Use:   "interconnect",
		Short: "Watch VPNs cross between two ASes on VLANs that nobody configured",
		Long: `Run a PE and a border PE in each of two ASes, with one link between the borders.
Add two VPNs by gNMI, and show the VLAN that each is given, the time to its
first ping, and the loss and delay that each AS measures on its own part.

It needs root, does not touch the host's network, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: interruptible(demo.Interconnect),
	})
	return cmd
}

func interruptible(play func(context.Context, io.Writer) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		return play(ctx, cmd.OutOrStdout())
	}
}
