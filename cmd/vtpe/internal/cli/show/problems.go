package show

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Problems is what cannot work on the daemon's host.
func Problems(ctx context.Context, c *client.Client, o Options, w io.Writer) error {
	if err := o.requireVRF(ctx, c); err != nil {
		return err
	}
	problems, err := state.HostProblems(ctx, c)
	if err != nil {
		return err
	}
	// A problem that names only PEs is one for any VRF, and the other way round.
	return WriteProblems(w, o, filter(problems, func(p state.HostProblem) bool {
		passesVRF := o.VRF == "" || len(p.VRFs) == 0 || slices.Contains(p.VRFs, o.VRF)
		return passesVRF && (len(p.PEs) == 0 || slices.ContainsFunc(p.PEs, o.passesPE))
	}))
}

// WriteProblems gives each a paragraph, since its sentences would not fit in columns.
func WriteProblems(w io.Writer, o Options, problems []state.HostProblem) error {
	if o.JSON || len(problems) == 0 {
		return write(w, o, "host problems", problems, nil)
	}
	var paragraphs []string
	for i, p := range problems {
		if i == o.Limit && o.Limit > 0 {
			paragraphs = append(paragraphs, fmt.Sprintf("(%d of %d)\n", i, len(problems)))
			break
		}
		paragraphs = append(paragraphs, o.describeProblem(p))
	}
	_, err := io.WriteString(w, strings.Join(paragraphs, "\n"))
	return err
}

func (o Options) describeProblem(p state.HostProblem) string {
	verdict := "may cut traffic off"
	if p.CutsOff {
		verdict = "cuts traffic off"
	}
	if p.Since != nil {
		verdict += ", for " + text.Age(time.Now(), p.Since)
	}
	var pes []string
	for _, pe := range p.PEs {
		pes = append(pes, pe.String())
	}
	var b strings.Builder
	fmt.Fprintf(&b, "%s %s: %s\n", text.Safe(p.Kind), text.Safe(p.Subject), verdict)
	for _, line := range [][2]string{
		{"VRFs", o.abbreviate(p.VRFs)}, {"PEs", o.abbreviate(pes)},
		{"Cause", p.Cause}, {"Effect", p.Effect}, {"Mend", p.Mend},
	} {
		if line[1] != "" {
			fmt.Fprintf(&b, "  %-8s%s\n", line[0], text.Safe(line[1]))
		}
	}
	return b.String()
}
