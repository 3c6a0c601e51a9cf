package tests

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"vtpe/internal/lab"
)

// An auditor holds a stormy network's figures against the sites' counts and the wires', round by round.
type auditor struct {
	*stormy
	flows map[*vrf]lab.Flows
	kinds map[string]int // of the checks that it has made

	// What has happened in this round.
	rebooted [2]bool // by PE
	events   [2]events

	books [2][2]*book // by customer and sending PE
	icmp  uint64      // messages that the PEs had sent before this round

	mu    sync.Mutex // for what the wires see
	owner map[lab.StreamID]int
}

// events are those that befell one customer.
type events struct{ flapped, recreated, direct bool }

// A book is one direction of one customer's traffic.
type book struct {
	from, to *vrf

	// Before this round:
	totals           totals
	missing, dropped int64 // at the far site, and by the two PEs

	shown [2]totals // lately, by the sender and by the receiver

	// In this round, on the wires:
	onLabel  map[uint32]*wireCount // by VT label
	vanished int64                 // of the sites' own packets, with a VT label or without, less duplicates
}

type wireCount struct{ sent, dropped, duplicated int64 }

func (c *wireCount) add(d *wireCount) {
	*c = wireCount{c.sent + d.sent, c.dropped + d.dropped, c.duplicated + d.duplicated}
}

func (s *stormy) newAuditor(flows map[*vrf]lab.Flows) *auditor {
	s.Helper()
	a := &auditor{stormy: s, flows: flows, kinds: map[string]int{}, owner: map[lab.StreamID]int{}}
	for customer, c := range s.customers {
		for i, v := range c {
			a.books[customer][i] = &book{from: v, to: c[1-i]}
			for _, stream := range flows[v] {
				a.owner[stream.ID] = customer
			}
		}
	}
	a.openRound()
	for i, pe := range s.pes {
		pe.Out.Observe(func(f lab.Frame, copies int) { a.see(i, f, 1, copies) })
		pe.In.Observe(func(f lab.Frame, copies int) { a.see(1-i, f, 0, copies) })
	}
	return a
}

// see counts a frame on one of its two wires.
func (a *auditor) see(sender int, f lab.Frame, sent int64, copies int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	stream, quoted := f.Stream()
	customer, known := a.owner[stream]
	if !known || !f.IsCustomer() {
		return
	}
	b := a.books[customer][sender]
	if !quoted {
		b.vanished += int64(1 - copies)
	}
	if len(f.Labels) == 1 {
		return // on the VPN label alone
	}
	label := f.Labels[0].Value
	if b.onLabel[label] == nil {
		b.onLabel[label] = &wireCount{}
	}
	b.onLabel[label].add(&wireCount{sent, int64(max(1-copies, 0)), int64(max(copies-1, 0))})
}

// openRound waits until no packet is on its way, nor waiting to be counted.
func (a *auditor) openRound() {
	a.Helper()
	a.connect()
	for _, c := range a.customers {
		settle(c[0], c[1])
	}
	a.rebooted, a.events, a.icmp = [2]bool{}, [2]events{}, a.icmpSent()
	for _, c := range a.books {
		for _, b := range c {
			b.totals = b.from.totals(b.to, "forward")
			b.shown, b.missing, b.dropped = [2]totals{b.totals, b.totals}, a.missing(b), droppedBy(b.from)
			a.mu.Lock()
			b.onLabel, b.vanished = map[uint32]*wireCount{}, 0
			a.mu.Unlock()
		}
	}
}

func (a *auditor) missing(b *book) int64 {
	return int64(a.flows[b.from].Sent() - a.flows[b.from].Arrived(b.to.site))
}

// droppedBy leaves out the reason that has the site's multicast.
func droppedBy(v *vrf) int64 {
	c := vrfCounts{leaves: v.pe.read(v.forwardingPath())}
	return int64(c.get("dropped-pkts") - c.get("drops/not-permitted"))
}

// icmpSent is the PEs' kernels' own count of errors, which enter a VRF and may be dropped like a site's packets.
func (a *auditor) icmpSent() (total uint64) {
	a.Helper()
	for _, pe := range a.pes {
		for line := range strings.Lines(pe.run("nstat", "--ignore", "--noupdate", "IcmpOutDestUnreachs",
			"Icmp6OutDestUnreachs")) {
			if fields := strings.Fields(line); len(fields) > 1 {
				n, err := strconv.ParseUint(fields[1], 10, 64)
				a.must(err)
				total += n
			}
		}
	}
	return total
}

// checkGrowth wants no total to go down where marking is on. A PE that has rebooted gets its totals from the far end,
// whose copy may be an interval behind.
func (a *auditor) checkGrowth(faults []string) {
	a.Helper()
	for customer, c := range a.books {
		for sender, b := range c {
			for end, v := range []*vrf{b.from, b.to} {
				if v.pe.daemon == nil || a.events[customer].recreated || a.rebooted[sender^end] {
					continue
				}
				direction := []string{"forward", "backward"}[end]
				tunnel := v.pe.read(v.tunnel(c[sender^end].to))
				if tunnel[operStatus] == nil {
					a.Fatalf("after %q, %s has no tunnel", faults, v.site.Name)
				}
				now, was := totalsOf(tunnel, direction), b.shown[end]
				if tunnel[method] != marked {
					continue
				}
				if now.sent < was.sent || now.lost < was.lost || now.surplus < was.surplus ||
					now.unaccounted < was.unaccounted {
					a.Fatalf("after %q, the %s totals of %s have gone from %+v to %+v", faults, direction, v.site.Name,
						was, now)
				}
				b.shown[end] = now
			}
		}
	}
}

// checkBooks comes when the network is whole and traffic has stopped.
func (a *auditor) checkBooks(faults []string) {
	a.Helper()
	var kinds []string
	a.eventually(func() error {
		kinds = nil
		var errs []error
		for customer, c := range a.books {
			for sender := range c {
				kind, err := a.checkTunnel(customer, sender)
				kinds, errs = append(kinds, kind), append(errs, err)
			}
			kind, err := a.checkSites(customer)
			kinds, errs = append(kinds, kind), append(errs, err)
		}
		if err := errors.Join(errs...); err != nil {
			return fmt.Errorf("after %q: %w", faults, err)
		}
		return nil
	})
	for _, kind := range kinds {
		a.kinds[kind]++
	}
	for _, pe := range a.pes {
		for _, v := range pe.vrfs {
			v.balanced()
		}
	}
	a.checkGrowth(faults)
	a.openRound()
}

// checkTunnel holds one direction of a tunnel against the wires, as closely as the round's events allow.
func (a *auditor) checkTunnel(customer, sender int) (kind string, _ error) {
	b, e := a.books[customer][sender], a.events[customer]
	now, back := b.from.totals(b.to, "forward"), b.to.totals(b.from, "backward")
	a.mu.Lock()
	defer a.mu.Unlock()

	// A tunnel that is made again has higher labels, so its packets are those from some label on.
	var wire wireCount
	matchesSomeLabels := now == totals{}
	for _, label := range slices.Backward(slices.Sorted(maps.Keys(b.onLabel))) {
		wire.add(b.onLabel[label])
		matchesSomeLabels = matchesSomeLabels || wire.matches(now, totals{})
	}

	was := b.totals
	var good bool
	switch rebooted := a.rebooted[0] || a.rebooted[1]; {
	case !rebooted && !e.recreated:
		kind, good = "exact", wire.matches(now, was)
	case !rebooted:
		kind, good = "exact since made again", matchesSomeLabels
	case e.recreated || a.rebooted[0] && a.rebooted[1]:
		kind, good = "alike", now.sent+now.unaccounted <= was.sent+was.unaccounted+uint64(wire.sent+wire.duplicated)
	default:
		// Nothing is invented, and a sender that has kept its counters has placed every packet.
		placed := int64(now.sent + now.unaccounted - was.sent - was.unaccounted)
		lost := int64(now.lost - was.lost - (now.surplus - was.surplus))
		kind = "bounded"
		good = placed >= 0 && (placed == wire.sent || a.rebooted[sender] && placed <= wire.sent+wire.duplicated) &&
			lost <= wire.dropped
		good = good || e.direct && placed >= 0 // whose error at the moment of a reboot stays
	}
	if !good || now != back || now.unsettled != 0 {
		return kind,
			fmt.Errorf("from %s, not %s: the totals were %+v, the wires saw %+v, and the ends have %+v and %+v",
				b.from.site.Name, kind, was, wire, now, back)
	}
	return kind, nil
}

// matches takes surplus from loss, since a drop and a duplicate cancel within one interval.
func (c wireCount) matches(now, was totals) bool {
	return int64(now.sent-was.sent) == c.sent && now.unaccounted == was.unaccounted &&
		int64(now.lost-was.lost)-int64(now.surplus-was.surplus) == c.dropped-c.duplicated
}

// checkSites wants each packet that a site misses to have been dropped by a wire or by a VRF.
func (a *auditor) checkSites(customer int) (kind string, _ error) {
	e := a.events[customer]
	if e.recreated || a.rebooted[0] || a.rebooted[1] {
		return "sites unchecked", nil // for a while, there was no VRF to count
	}
	var unexplained, dropped int64
	for _, b := range a.books[customer] {
		unexplained += a.missing(b) - b.missing
		dropped += droppedBy(b.from) - b.dropped
		a.mu.Lock()
		unexplained -= b.vanished
		a.mu.Unlock()
	}
	icmp := int64(a.icmpSent() - a.icmp)
	kind = "sites exact"
	if e.flapped {
		kind = "sites bounded" // a link that is down loses packets that no PE sees
	}
	if dropped > unexplained+icmp || dropped < unexplained && !e.flapped {
		return kind, fmt.Errorf("the sites of customer %d miss %d packets beyond the wires' drops, "+
			"but its VRFs dropped %d, with %d ICMP errors",
			customer, unexplained, dropped, icmp)
	}
	return kind, nil
}
