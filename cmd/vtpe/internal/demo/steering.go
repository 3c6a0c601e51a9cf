package demo

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"vtpe/internal/lab"
	"vtpe/internal/model"
)

const steeringPicture = `
                 controller                   ce1 announces 10.1.0.0/16 and
                     │    ┌─ pe1 ─┬─┬─ ce1    10.2.0.0/16, ce2 a /17 of each.
  source ── pe3 ── core ──┤        ╳          Each CE has a link to both PEs,
                          └─ pe2 ─┴─┴─ ce2    and the longer prefix wins.`

const steeredPackets = 1000

// Steering plays the demo of a controller that chooses exits on out.
func Steering(ctx context.Context, out io.Writer) error {
	return runDemo(ctx, out, steeringPicture, func(ctx context.Context, l *lab.Lab, s *screen) error {
		x, err := l.AddExits()
		if err != nil {
			return err
		}
		return exits{x, s}.play(ctx)
	})
}

type exits struct {
	*lab.Exits
	*screen
}

// steered are the destinations of the draft.
var steered = lab.Destinations[:2]

func (x exits) play(ctx context.Context) error {
	x.step("Starting four daemons. pe1 and pe2 have a label for each route, and report them by BMP")
	if err := x.Start(ctx, "PER_PREFIX"); err != nil {
		return err
	}
	normal := func(_ int, e *lab.Exit) bool { return e.CE == 2 }
	x.step("No policy: the CEs count what reaches them by each link")
	if err := x.count(ctx, normal); err != nil {
		return err
	}

	x.step("Option 1: the controller sends a /24 of each to pe1 and pe2, with the label of ce1's route")
	if err := x.steer(ctx, "PER_PREFIX", "EGRESS", x.Exit(1, 1), x.Exit(2, 1)); err != nil {
		return err
	}
	x.step("Option 2, with a label for each next hop: the routes go to pe3, and the exits are swapped")
	for _, pe := range x.PEs[:2] {
		if err := pe.Set(ctx, lab.LabelMode("PER_NEXTHOP")); err != nil {
			return err
		}
	}
	if err := x.steer(ctx, "PER_NEXTHOP", "INGRESS", x.Exit(2, 1), x.Exit(1, 1)); err != nil {
		return err
	}

	x.step("The controller is killed, and normal routing returns")
	x.Controller.Kill()
	return x.count(ctx, normal)
}

// steer sets a policy for each destination, and shows its state and its effect.
func (x exits) steer(ctx context.Context, mode, installAt string, to ...*lab.Exit) error {
	var edits []lab.Edit
	for i, d := range steered {
		config := lab.SteeringPath(fmt.Sprint(i)) + "/" + model.SteeringPolicyConfig
		edits = append(edits, lab.Replace(config, x.Policy(d, to[i], mode, installAt)))
	}
	if err := x.Controller.Set(ctx, edits...); err != nil {
		return err
	}
	rows := []row{{dim, []string{"POLICY FOR", "EGRESS PE", "VIA", "LABEL"}}}
	for i := range steered {
		var state lab.Leaves
		if err := lab.Until(ctx, func() error {
			path := lab.SteeringPath(fmt.Sprint(i))
			leaves, err := x.Controller.Read(ctx, path+"/"+model.SteeringPolicyState)
			state = leaves.Below(path)
			if err == nil && state[model.SteeringPolicyReason] != "" {
				return fmt.Errorf("the policy is not in force: %v", state[model.SteeringPolicyReason])
			}
			return err
		}); err != nil {
			return err
		}
		via := state[model.SteeringPolicyViaPrefix]
		if via == nil {
			via = state[model.SteeringPolicyViaNextHop]
		}
		rows = append(rows, row{plain, []string{
			fmt.Sprint(state[model.SteeringPolicyPrefix]), fmt.Sprint(state[model.SteeringPolicyEgressPE]),
			fmt.Sprint(via), fmt.Sprint(state[model.SteeringPolicyLabel]),
		}})
	}
	x.table(rows)
	return x.count(ctx, func(i int, e *lab.Exit) bool { return e == to[i] })
}

// count shows where each destination's packets go, and fails unless all take an exit that is wanted.
func (x exits) count(ctx context.Context, wanted func(destination int, e *lab.Exit) bool) error {
	rows := []row{{dim, []string{"PACKETS TO", "", ""}}}
	for _, e := range x.All {
		rows[0].cells = append(rows[0].cells, strings.ToUpper(e.String()))
	}
	var misrouted error
	for i, d := range steered {
		if err := x.Await(ctx, d.Host, func(e *lab.Exit) bool { return wanted(i, e) }); err != nil {
			return err
		}
		counts, err := x.Count(ctx, d.Host, steeredPackets)
		if err != nil {
			return err
		}
		r := row{green, []string{d.Host.String(), "", ""}}
		for _, e := range x.All {
			r.cells = append(r.cells, fmt.Sprint(counts[e]))
		}
		if slices.ContainsFunc(slices.Collect(maps.Keys(counts)), func(e *lab.Exit) bool { return !wanted(i, e) }) {
			r.style, misrouted = red, fmt.Errorf("packets to %s took the wrong exit", d.Host)
		}
		rows = append(rows, r)
	}
	x.table(rows)
	return misrouted
}
