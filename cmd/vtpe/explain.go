package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/explain"
	"vtpe/cmd/vtpe/internal/cli/text"
)

func newExplainCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "explain VRF ADDRESS",
		Short: "Say how a packet to an address would go, and why",
		Long: "Say how a customer's packet to an address would go: its route, labels, tunnel and VT,\n" +
			"or the reason that it would be dropped. No packet is sent.",
		Example: "  vtpe explain red 198.18.3.2",
	}
	flags := addClientFlags(c)
	c.ValidArgsFunction = func(c *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return cobra.NoFileCompletions(c, args, prefix)
		}
		return flags.completeVRF(c, args, prefix)
	}
	c.RunE = safeErrors(func(c *cobra.Command, args []string) error {
		if len(args) != 2 {
			return errors.New("want a VRF and an address, as in `vtpe explain red 198.18.3.2`")
		}
		address, err := parseAddress(args[1])
		if err != nil {
			return fmt.Errorf("%q: %w", args[1], err)
		}
		return flags.run(c, args, func(ctx context.Context, daemon *client.Client, w io.Writer) error {
			e, err := explain.Explain(ctx, daemon, args[0], address)
			switch {
			case err != nil:
				return err
			case flags.json:
				return text.JSON(w, e)
			}
			return e.Write(w)
		})
	})
	return c
}
