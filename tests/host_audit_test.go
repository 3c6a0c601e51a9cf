package tests

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"vtpe/internal/lab"
)

// retry repeats something that may fail until the daemon has repaired its host, or BGP has converged.
// Each attempt gets more time, for a busy machine.
func (u *untidy) retry(attempt func(context.Context) error) {
	u.Helper()
	limit := 200 * time.Millisecond
	u.must(lab.Until(u.patiently(), func() error {
		ctx, cancel := context.WithTimeout(u.Context(), limit)
		defer cancel()
		limit += limit / 2
		return errors.Join(attempt(ctx), u.watch.read())
	}))
}

// awaitService waits until each kind of traffic has once got through, from sites that knew no neighbor or MTU.
func (u *untidy) awaitService() {
	u.awaitTunnels()
	u.forget()
	for _, f := range lab.Families {
		for _, p := range u.paths {
			for customer := range p.from.vrfs {
				u.retry(func(ctx context.Context) error {
					_, err := u.transfer(ctx, p, f, customer)
					return err
				})
			}
			u.retry(func(ctx context.Context) error { return u.carry(ctx, p, f) })
		}
		for _, v := range u.pe.vrfs {
			u.retry(func(ctx context.Context) error { return hearsOpen(ctx, v, f) })
		}
	}
	for _, v := range u.pe.vrfs {
		u.retry(func(ctx context.Context) error { return v.site.Ping(ctx, gateway(u.pe, lab.IPv4)) })
	}
}

// figures are the tunnels' loss and the VRFs' drops of one customer, on all PEs together.
type figures map[string]int

// figures leaves out the reason that has the sites' multicast.
func (u *untidy) figures(customer int) figures {
	u.Helper()
	all := figures{}
	for _, p := range u.nodes {
		v := p.vrfs[customer]
		for reason, n := range p.read(v.forwardingPath() + "/drops") {
			all[reason] += int(n.(uint64))
		}
	}
	delete(all, "not-permitted")
	a, b := u.pe.vrfs[customer], u.far.vrfs[customer]
	for _, t := range []totals{a.totals(b, "forward"), b.totals(a, "forward")} {
		all["lost"] += int(t.lost)
		all["surplus"] += int(t.surplus)
	}
	return all
}

// since returns the figures that have changed, and by how much.
func (now figures) since(before figures) figures {
	change := figures{}
	for name, n := range now {
		if n != before[name] {
			change[name] = n - before[name]
		}
	}
	return change
}

// settledFigures returns both customers', once the tunnels have placed all that was sent.
func (u *untidy) settledFigures() (all [2]figures) {
	u.Helper()
	for customer := range all {
		settle(u.pe.vrfs[customer], u.far.vrfs[customer])
		all[customer] = u.figures(customer)
	}
	return all
}

// demandDelivery allows no second attempt. The only drops are the packets that it sends to be refused.
func (u *untidy) demandDelivery() {
	for _, v := range u.pe.vrfs {
		u.shell(v.site.Host, "ip neighbor flush dev eth0") // and not the PE's, whose own requests would teach it
	}
	before := u.settledFigures()
	for _, f := range lab.Families {
		for _, p := range u.paths {
			ctx := u.patiently()
			u.must(u.carry(ctx, p, f))
			u.must(u.transferWithoutLoss(ctx, p, f, 0), u.transferWithoutLoss(ctx, p, f, 1))
		}
	}
	refused := len(lab.Families) * len(u.paths)
	for customer, now := range u.settledFigures() {
		wanted := figures{"too-big": refused, "ttl-expired": refused}
		u.must(differ("the loss and the drops", wanted, now.since(before[customer])))
	}
	u.awaitProblems()
	u.must(u.watch.leaked())
}

// awaitProblems waits until the PE names problems of just these kinds as cutting traffic off.
func (u *untidy) awaitProblems(kinds ...string) {
	u.Helper()
	u.must(lab.Until(u.patiently(), func() error {
		named, leaves := map[string]bool{}, u.pe.read(problemsPath)
		for leaf, value := range leaves {
			if state, ok := strings.CutSuffix(leaf, "/cuts-off"); ok && value == true {
				named[leaves[state+"/kind"].(string)] = true
			}
		}
		if got := slices.Sorted(maps.Keys(named)); !slices.Equal(got, kinds) {
			return fmt.Errorf("the problems that cut traffic off are %q, want %q: %v", got, kinds, leaves)
		}
		return nil
	}))
}

// demandNaming wants an obstacle to have its problem named, and to cost nothing on the paths that it spares.
func (u *untidy) demandNaming(s setting) {
	u.awaitProblems(s.problem)
	if s.cuts(u, path{u.pe, u.far}) || s.cuts(u, path{u.far, u.pe}) {
		u.await(u.pe, u.pe.vrfs[0].tunnel(u.far.vrfs[0]), want{"state/cut-off": true})
	}
	for _, p := range slices.DeleteFunc(slices.Clone(u.paths), func(p path) bool { return s.cuts(u, p) }) {
		for i, v := range p.from.vrfs {
			v.reach(p.to.vrfs[i]) // the daemon may just have started
		}
	}
	twins := u.underTraffic(func() {})
	spared := slices.DeleteFunc(slices.Clone(twins), func(t twin) bool { return s.cuts(u, t.path) })
	u.must(lab.Until(u.patiently(), func() error { return arrived(spared...) }))
	if !s.slowly && arrived(twins...) == nil {
		u.Errorf("%s is said to cut traffic off, but all of it arrives", s.name)
	}
}

// demandEncryption wants the PE to send no tunnel's packet in clear, and to count the customers' that it drops.
func (u *untidy) demandEncryption() {
	u.must(u.watch.read())
	tunneled, before := u.watch.tunneled, [2]figures{u.figures(0), u.figures(1)}
	var sent int
	for _, f := range lab.Families {
		for _, l := range whole {
			p := path{u.pe, u.far}
			t := u.twin(p, p.destination(f), l)
			u.must(t.send())
			t.close()
			sent += int(t.streams[0].Sent())
		}
	}
	for customer := range before {
		err := lab.Until(u.patiently(), func() error {
			return differ("the drops", sent, u.figures(customer).since(before[customer])["ipsec-policy"])
		})
		u.must(err, u.watch.read(), differ("the frames in clear", 0, u.watch.tunneled-tunneled))
	}
}
