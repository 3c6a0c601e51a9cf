// Command vtpe is a BGP/MPLS L3VPN provider edge that measures the loss and delay of customers'
// traffic between every pair of VRFs.
package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func main() {
	root := &cobra.Command{
		Use:           "vtpe",
		Short:         "An L3VPN provider edge that measures loss and delay between VRFs",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(c *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, c.CommandPath())
	})
	root.AddCommand(newRunCommand(), newShowCommand(), newExplainCommand(), newCheckCommand(),
		newDemoCommand(), newCleanupCommand(), newHashPasswordCommand(), newVersionCommand())
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "vtpe:", err)
		os.Exit(1)
	}
}
