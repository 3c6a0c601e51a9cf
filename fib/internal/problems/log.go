package problems

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// follow dates the problems that there are now, and logs how they differ from the old ones.
func (i *Inspector) follow(old, now []Problem) {
	for n := range now {
		p := &now[n]
		at, known := slices.BinarySearchFunc(old, *p, compare)
		p.Since = time.Now()
		if known {
			p.Since = old[at].Since
		}
		if !known || old[at].CutsOff != p.CutsOff || old[at].Cause != p.Cause {
			i.logProblem(*p)
		}
	}
	for _, p := range old {
		if _, remains := slices.BinarySearchFunc(now, p, compare); !remains {
			i.log.Info("a host problem has ended", "problem", p.Kind, "subject", p.Subject, "was", p.Cause)
		}
	}
}

func (i *Inspector) logProblem(p Problem) {
	attrs := []any{"problem", p.Kind, "subject", p.Subject, "cause", p.Cause, "effect", p.Effect, "mend", p.Mend}
	if len(p.VRFs) > 0 {
		attrs = append(attrs, "vrfs", some(p.VRFs))
	}
	if len(p.PEs) > 0 {
		attrs = append(attrs, "remote-pes", some(p.PEs))
	}
	if p.CutsOff {
		i.log.Error("a host problem cuts traffic off", attrs...)
	} else {
		i.log.Warn("a host problem may cut traffic off", attrs...)
	}
}

// some lists the first few, and counts the rest.
func some[T any](all []T) string {
	const few = 5
	var names []string
	for _, one := range all[:min(few, len(all))] {
		names = append(names, fmt.Sprint(one))
	}
	if len(all) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(all)-few)
	}
	return strings.Join(names, ", ")
}
