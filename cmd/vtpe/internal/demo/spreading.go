package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"vtpe/internal/lab"
	"vtpe/internal/model"
)

const spreadingPicture = `
                      ┌──  0 ms ──┐                        The core routers
  red ── pe1 ── west ─┼──  7 ms ──┼─ east ── pe2 ── red    choose a link by IP
                      ├── 13 ms ──┤                        addresses alone.
                      └── 20 ms ──┘`

const flowCount = 4096

// Spreading plays the demo of a tunnel address prefix on out.
func Spreading(ctx context.Context, out io.Writer) error {
	return runDemo(ctx, out, spreadingPicture, spread)
}

func spread(ctx context.Context, l *lab.Lab, s *screen) error {
	s.step("Starting two daemons, and waiting for BGP")
	fabric, err := l.AddFabric()
	if err != nil {
		return err
	}
	var pes [2]*router
	for i, node := range fabric.Nodes {
		if pes[i], err = startRedPE(ctx, node, fabric.Nodes[1-i]); err != nil {
			return err
		}
	}
	from, to := pes[0].sites["red"], pes[1].sites["red"]
	for _, family := range lab.Families {
		if err := from.Reach(ctx, to, to.Addr(family)); err != nil {
			return err
		}
	}
	flows, err := from.Flows(flowCount, to.Addr(lab.IPv4), to.Addr(lab.IPv6))
	if err != nil {
		return err
	}

	s.step(fmt.Sprintf("Before: %d flows cross in one tunnel, to %s", flowCount, pes[1].Address))
	before, err := fabric.Survey(ctx, flows, to)
	if err != nil {
		return err
	}
	showSurvey(s, before)

	prefix := pes[1].TunnelAddresses()
	s.step(fmt.Sprintf("After: pe2 announces the tunnel address prefix %s", prefix))
	if err := announce(ctx, pes[1], prefix); err != nil {
		return err
	}
	if err := fabric.AwaitTunnelsTo(ctx, prefix, from, to); err != nil {
		return err
	}
	after, err := fabric.Survey(ctx, flows, to)
	if err != nil {
		return err
	}
	showSurvey(s, after)
	switch {
	case slices.Contains(after.Flows[:], 0):
		return errors.New("a link is still idle")
	case after.Split+after.Reordered > 0:
		return errors.New("some flows did not keep to one path")
	}
	return nil
}

func startRedPE(ctx context.Context, node, far *lab.Node) (*router, error) {
	subnet, target := lab.Subnet(node.Number()), []string{fmt.Sprint(lab.AS, ":1")}
	site, err := node.AddSite("red", subnet)
	if err != nil {
		return nil, err
	}
	pe := &router{Node: node, sites: map[string]*lab.Site{"red": site}}
	if pe.daemon, err = node.Start(ctx); err != nil {
		return nil, err
	}
	return pe, pe.daemon.Set(ctx, lab.Replace("/", lab.Config{
		Address:   node.Address,
		Neighbors: []lab.Neighbor{{Address: far.Address}},
		VRFs: []lab.VRF{{
			Name: "red", RD: pe.rd("red"), Import: target, Export: target,
			Interfaces: []lab.Interface{{Name: "red", Subnet: subnet}},
		}},
	}))
}

func announce(ctx context.Context, pe *router, prefix netip.Prefix) error {
	signal := lab.TunnelPrefixPath(prefix) + "/" + model.TunnelAddressPrefixConfigSignal
	return pe.daemon.Set(ctx, lab.Update(signal, "COMMUNITY"))
}

func showSurvey(s *screen, survey lab.Survey) {
	const barWidth = 40
	rows := []row{{dim, []string{"LINK", "DELAY", strings.Repeat(" ", barWidth), "FLOWS", " SHARE"}}}
	for i, flows := range survey.Flows {
		rows = append(rows, row{plain, []string{
			fmt.Sprint(i + 1), fmt.Sprintf("%2d ms", lab.FabricDelays[i].Milliseconds()),
			strings.Repeat("#", (barWidth*flows+flowCount/2)/flowCount),
			fmt.Sprint(flows), fmt.Sprintf("%.1f%%", 100*float64(flows)/flowCount),
		}})
	}
	s.table(rows)
	s.say(fmt.Sprintf("\n   Tunnel addresses: %d. Flows reordered: %d.", survey.Destinations, survey.Reordered))
}
