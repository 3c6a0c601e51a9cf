package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"vtpe/internal/router"
	"vtpe/server"
)

// maxRead is well past what the server accepts, so that the refusal and its limit are the server's.
const maxRead = 64 << 20

func readAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

func newCheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a configuration and print it as canonical JSON (RFC 7951)",
		Args:  cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			data, err := readAtMost(args[0], maxRead)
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
