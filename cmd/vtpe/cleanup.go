package main

import (
	"github.com/spf13/cobra"

	"vtpe/fib"
	"vtpe/internal/statedir"
)

func newCleanupCommand() *cobra.Command {
	var stateDir string
	c := &cobra.Command{
		Use:   "cleanup",
		Short: "Remove all that the daemon put into the kernel",
		Long: "Remove all that the daemon put into this network namespace, and restore the settings that\n" +
			"it changed. The daemon must be stopped. Its configuration stays.",
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			dir, err := statedir.Open(stateDir)
			if err != nil {
				return err
			}
			defer dir.Close()
			return fib.Cleanup(dir)
		},
	}
	addStateDirFlag(c, &stateDir)
	return c
}
