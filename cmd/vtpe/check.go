package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"vtpe/cmd/vtpe/internal/cli/show"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/fib"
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
	var host, asJSON bool
	c := &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a configuration and print it as canonical JSON (RFC 7951)",
		Long: "Validate a configuration and print it as canonical JSON (RFC 7951).\n\n" +
			"With --host, print instead the problems that a daemon with it would have on this host, and fail if\n" +
			"one of them cuts traffic off. That needs root, and changes nothing.",
		Args: cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			data, err := readAtMost(args[0], maxRead)
			if err != nil {
				return err
			}
			var inspector router.HostInspector
			canonical, err := server.Load(data, inspector.Check)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			for _, w := range inspector.Warnings() {
				fmt.Fprintf(c.ErrOrStderr(), "warning: %s: %s\n", args[0], w)
			}
			if host {
				return checkHost(c.OutOrStdout(), &inspector, asJSON)
			}
			_, err = c.OutOrStdout().Write(canonical)
			return err
		},
	}
	c.Flags().BoolVar(&host, "host", false, "list what could not work on this host")
	c.Flags().BoolVar(&asJSON, "json", false, "with --host, write the list as JSON")
	return c
}

func checkHost(w io.Writer, inspector *router.HostInspector, asJSON bool) error {
	found, err := inspector.Inspect()
	if err != nil {
		return err
	}
	var problems []state.HostProblem
	for _, p := range found {
		problems = append(problems, state.HostProblem{
			Kind: p.Kind, Subject: p.Subject, Cause: p.Cause, Effect: p.Effect, Mend: p.Mend, CutsOff: p.CutsOff,
			VRFs: append([]string{}, p.VRFs...), PEs: append([]netip.Addr{}, p.PEs...),
		})
	}
	state.SortHostProblems(problems)
	if err := show.WriteProblems(w, show.Options{JSON: asJSON}, problems); err != nil {
		return err
	}
	if slices.ContainsFunc(found, func(p fib.Problem) bool { return p.CutsOff }) {
		return errors.New("a host problem cuts traffic off")
	}
	return nil
}
