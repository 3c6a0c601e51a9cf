package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"vtpe/internal/lab"
	"vtpe/internal/model"
)

const interconnectPicture = `
               AS 65001                           AS 65002
  CE ── pe1 ── 1 ms ── border1 ══ VLANs ══ border2 ── 3 ms ── pe2 ── CE
        └─ MPLS in GRE ──┘       plain IP       └─ MPLS in GRE ──┘`

// A provider is one AS of the demo.
type provider struct {
	as         uint32
	pe, border *router
	link       lab.BorderEnd
}

type providers [2]*provider

// Interconnect plays the demo of automatic option A on out.
func Interconnect(ctx context.Context, out io.Writer) error {
	return runDemo(ctx, out, interconnectPicture, func(ctx context.Context, l *lab.Lab, s *screen) error {
		s.step("Starting four daemons, and declaring the border link once at each end")
		both, err := buildProviders(ctx, l)
		if err != nil {
			return err
		}
		if err := both.join(ctx, s); err != nil {
			return err
		}
		for _, vrf := range customers {
			s.step(fmt.Sprintf("Adding the VPN %s by gNMI, with no VLAN given", vrf))
			if err := both.addVPN(ctx, s, vrf); err != nil {
				return err
			}
		}
		s.step("Each customer sends 1 MiB of TCP in each family, and each AS measures its own part")
		return both.measure(ctx, s)
	})
}

func buildProviders(ctx context.Context, l *lab.Lab) (both providers, err error) {
	for i, delay := range []time.Duration{time.Millisecond, 3 * time.Millisecond} {
		number := uint8(i + 1)
		p := &provider{as: lab.AS + uint32(number), pe: &router{sites: map[string]*lab.Site{}}, border: &router{}}
		if p.pe.Node, err = l.AddNode(fmt.Sprint("pe", number), number, lab.Relayed); err != nil {
			return both, err
		}
		p.pe.Out.SetDelay(delay)
		p.pe.In.SetDelay(delay)
		if p.border.Node, err = l.AddNode(fmt.Sprint("border", number), 10+number, lab.Veth); err != nil {
			return both, err
		}
		for _, vrf := range customers {
			if p.pe.sites[vrf], err = p.pe.AddSite(vrf, lab.Subnet(number)); err != nil {
				return both, err
			}
			// Linux can take a second to notice a carrier, which is no part of adding a VPN.
			if err := p.pe.Up(vrf); err != nil {
				return both, err
			}
		}
		both[i] = p
	}
	ends, err := lab.JoinBorders(both[0].border.Host, both[1].border.Host, 0, lab.Veth)
	if err != nil {
		return both, err
	}
	both[0].link, both[1].link = ends[0], ends[1]
	return both, both.each(func(_ *provider, r, _ *router) (err error) {
		r.daemon, err = r.Start(ctx)
		return err
	})
}

// each runs f for all four routers at once, with the other router of the same AS.
func (both providers) each(f func(p *provider, r, other *router) error) error {
	var all errgroup.Group
	for _, p := range both {
		all.Go(func() error { return f(p, p.pe, p.border) })
		all.Go(func() error { return f(p, p.border, p.pe) })
	}
	return all.Wait()
}

// join configures all but the VPNs, and waits for the sessions.
func (both providers) join(ctx context.Context, s *screen) error {
	err := both.each(func(p *provider, r, other *router) error {
		config := lab.Config{Address: r.Address, Neighbors: []lab.Neighbor{{Address: other.Address}}}
		edits := []lab.Edit{config.InAS(p.as)}
		i := slices.Index(both[:], p)
		if r == p.border {
			role := []string{"ACTIVE", "PASSIVE"}[i]
			edits = append(edits, p.link.Declare(both[1-i].as, lab.Object{"role": role, "vlan-min": 100}))
		}
		if err := r.daemon.Set(ctx, edits...); err != nil {
			return fmt.Errorf("configure %s: %w", r.Name, err)
		}
		_, err := r.await(ctx, lab.NeighborPath(other.Address), model.NeighborEstablished, isTrue)
		return err
	})
	if err != nil {
		return err
	}
	for _, p := range both {
		link, err := p.border.await(ctx, p.link.Path(), model.LinkUp, isTrue)
		if err != nil {
			return err
		}
		s.say(fmt.Sprintf("   %s is %s, and by %s has found port %q of %s", p.border.Name,
			link[model.LinkRole], link[model.LinkDiscovery], link[model.LinkPeerPortID], link[model.LinkPeerSystemID]))
	}
	return nil
}

func (both providers) addVPN(ctx context.Context, s *screen, name string) error {
	target := []string{fmt.Sprintf("%d:%d", lab.AS, 1+slices.Index(customers, name))}
	start := time.Now()
	err := both.each(func(p *provider, r, _ *router) error {
		vrf := lab.VRF{Name: name, RD: r.rd(name), Import: target, Export: target, PM: lab.Object{"interval-ms": 100}}
		if r == p.pe {
			vrf.Interfaces = []lab.Interface{{Name: name, Subnet: r.sites[name].Subnet}}
		}
		return r.daemon.Set(ctx, vrf.Add(), lab.Interconnect(name, r == p.border))
	})
	if err == nil {
		err = both[0].pe.sites[name].Ping(ctx, both[1].pe.sites[name].Addr(lab.IPv4))
	}
	if err != nil {
		return err
	}
	took := time.Since(start)
	attachment, err := both[0].border.await(ctx, both[0].link.AttachmentPath(name), model.AttachmentUp, isTrue)
	if err != nil {
		return err
	}
	s.say(fmt.Sprintf("   The borders agreed on VLAN %d. From Set to the first ping: %s.",
		attachment[model.AttachmentVLAN], s.paint(green, fmt.Sprint(took.Milliseconds(), " ms"))))
	return nil
}

func (both providers) measure(ctx context.Context, s *screen) error {
	rows := []row{{dim, []string{"VRF", "AS", "TUNNEL", "SENT", "LOST", "ROUND TRIP", "JITTER"}}}
	for _, vrf := range customers {
		// In each AS, the tunnel in the direction of the traffic.
		hops := [2][2]*router{{both[0].pe, both[0].border}, {both[1].border, both[1].pe}}
		measured := func(i int, leaf string, least uint64) (lab.Leaves, error) {
			from, to := hops[i][0], hops[i][1]
			return from.await(ctx, lab.TunnelPath(vrf, to.Address, to.rd(vrf)), leaf, func(v any) bool {
				n, ok := v.(uint64)
				return ok && n >= least
			})
		}
		for i := range hops {
			if _, err := measured(i, model.TunnelLossForwardLostPkts, 0); err != nil {
				return err
			}
		}
		const size, fullSegment = 1 << 20, 1500
		from, to := both[0].pe.sites[vrf], both[1].pe.sites[vrf]
		for _, family := range lab.Families {
			if err := from.Transfer(ctx, to, to.Addr(family), size); err != nil {
				return err
			}
		}
		for i, hop := range hops {
			t, err := measured(i, model.TunnelLossForwardSentPkts, 2*size/fullSegment)
			if err != nil {
				return err
			}
			rows = append(rows, row{plain, []string{
				vrf, fmt.Sprint(both[i].as), hop[0].Name + " to " + hop[1].Name,
				cell(t, model.TunnelLossForwardSentPkts, count), cell(t, model.TunnelLossForwardLostPkts, count),
				cell(t, model.TunnelDelayTwoWayMeanNs, milliseconds), cell(t, model.TunnelDelayJitterNs, milliseconds),
			}})
		}
	}
	s.table(rows)
	return nil
}

func isTrue(v any) bool { return v == true }

// await returns the leaves under a path once one of them is as wanted.
func (r *router) await(ctx context.Context, path, leaf string, wanted func(any) bool) (leaves lab.Leaves, err error) {
	err = lab.Until(ctx, func() error {
		all, err := r.daemon.Read(ctx, path)
		leaves = all.Below(path)
		if err == nil && !wanted(leaves[leaf]) {
			return fmt.Errorf("on %s, %s/%s is %v\n%s", r.Name, path, leaf, leaves[leaf], r.Log())
		}
		return err
	})
	return leaves, err
}
