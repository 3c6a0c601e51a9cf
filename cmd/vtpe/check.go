package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"vtpe/internal/router"
	"vtpe/server"
)

func newCheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a configuration and print it as canonical JSON (RFC 7951)",
		Args:  cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			data, err := os.ReadFile(args[0])
			if err != nil {
				return err
			}
			canonical, err := server.Load(data, router.Check)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			_, err = c.OutOrStdout().Write(canonical)
			return err
		},
	}
}
