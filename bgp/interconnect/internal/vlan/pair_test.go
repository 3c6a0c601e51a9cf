package vlan

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// end is one border in a model of the session: ordered messages, and routes kept over a refusal.
type end struct {
	*Link
	routes map[string]bool // by configured VRF
	sent   map[string]Tags
	heard  map[string]Tags
	stale  map[string]bool
	inbox  []func()
	wake   time.Time
}

type pair struct {
	t      *testing.T
	ends   [2]*end // the second has the higher identifier
	now    time.Time
	random *rand.Rand
	resets int
	steady string // a VRF that must stay up at both ends
}

func newPair(t *testing.T, seed uint64, a, b Config) *pair {
	p := &pair{t: t, now: time.Unix(1000, 0), random: rand.New(rand.NewPCG(seed, 0))}
	for i, c := range []Config{a, b} {
		c.HoldDown = 30 * time.Second
		p.ends[i] = &end{
			Link: New(c), routes: map[string]bool{},
			sent: map[string]Tags{}, heard: map[string]Tags{}, stale: map[string]bool{},
		}
		p.ends[i].SetPaired(true)
	}
	p.connect()
	return p
}

func (p *pair) connect() {
	for i, e := range p.ends {
		e.inbox = nil
		clear(e.sent)
		for name := range e.heard {
			e.stale[name] = true
		}
		e.SessionUp(i == 1)
		e.EndOfRIBSent(p.now)
	}
	for i := range p.ends {
		p.step(i)
		e := p.ends[1-i]
		e.inbox = append(e.inbox, func() {
			for name := range e.stale {
				e.hear(name, nil)
			}
			e.EndOfRIBReceived()
		})
	}
}

func (e *end) hear(name string, tags []Tags) {
	delete(e.stale, name)
	delete(e.heard, name)
	if tags != nil {
		e.heard[name] = tags[0]
	}
	if _, ok := e.routes[name]; ok {
		e.SetOffers(name, tags)
	}
}

func (p *pair) set(i int, name string, routes bool) {
	e := p.ends[i]
	e.routes[name] = routes
	e.SetRoutes(name, routes)
	if t, ok := e.heard[name]; ok {
		e.SetOffers(name, []Tags{t})
	}
	p.step(i)
}

func (p *pair) add(names ...string) {
	for _, name := range names {
		p.set(0, name, true)
		p.set(1, name, true)
	}
}

func (p *pair) remove(i int, name string) {
	delete(p.ends[i].routes, name)
	p.ends[i].Remove(name)
	p.step(i)
}

func (p *pair) step(i int) {
	e, other := p.ends[i], p.ends[1-i]
	r := e.Step(p.now)
	e.wake = r.Wake
	for _, name := range names(e) {
		s, _ := e.Status(name)
		old, was := e.sent[name]
		if send := s.Attached && e.routes[name]; send && (!was || old != s.Tags) {
			e.sent[name] = s.Tags
			other.inbox = append(other.inbox, func() { other.hear(name, []Tags{s.Tags}) })
		} else if !send && was {
			delete(e.sent, name)
			other.inbox = append(other.inbox, func() { other.hear(name, nil) })
		}
	}
	if r.Refuse != nil {
		p.resets++
		e.SessionDown(true)
		e.inbox = nil
		other.inbox = append(other.inbox, func() {
			other.SessionDown(true)
			other.Refused(r.Refuse.Tags)
			p.connect()
		})
	}
	p.check()
}

// check holds at every moment: what one end sends in a VRF enters that VRF at the other, or none.
func (p *pair) check() {
	for i, e := range p.ends {
		for name, v := range e.vrfs {
			if v.Attached && !e.config.allows(v.Tags) && !e.dirty[v] {
				p.t.Fatalf("end %d has %s on %v, outside its range", i, name, v.Tags)
			}
			if h := p.ends[1-i].pool.owners[v.Tags.Inner]; v.reported.up() && h != nil && h.name != name {
				p.t.Fatalf("end %d sends %s on %v, which is %s at the other", i, name, v.Tags, h.name)
			}
		}
		if s, _ := e.Status(p.steady); p.steady != "" && !s.up() {
			p.t.Fatalf("end %d lost %s: %+v", i, p.steady, s)
		}
	}
}

// deliver hands over one message, if any is on its way.
func (p *pair) deliver() bool {
	i := p.random.IntN(2)
	if len(p.ends[i].inbox) == 0 {
		i = 1 - i
	}
	e := p.ends[i]
	if len(e.inbox) == 0 {
		return false
	}
	message := e.inbox[0]
	e.inbox = e.inbox[1:]
	if e.session.up {
		message()
		p.step(i)
	}
	return true
}

func (p *pair) drain() {
	for n := 0; p.deliver(); n++ {
		if n > 100000 {
			p.t.Fatal("the ends never stop talking")
		}
	}
}

// settle also lets every hold-down pass.
func (p *pair) settle() {
	for range 100 {
		p.drain()
		if p.ends[0].wake.IsZero() && p.ends[1].wake.IsZero() {
			return
		}
		p.now = p.now.Add(10 * time.Second)
		p.step(0)
		p.step(1)
	}
	p.t.Fatal("the ends never come to rest")
}

func (p *pair) wantUp(name string) uint16 {
	p.t.Helper()
	a, _ := p.ends[0].Status(name)
	b, _ := p.ends[1].Status(name)
	if !a.up() || a != b {
		p.t.Fatalf("%s is %+v and %+v, want it up on one VLAN", name, a, b)
	}
	return a.Tags.Inner
}

func (p *pair) wantReason(i int, name string, want Reason) {
	p.t.Helper()
	if s, _ := p.ends[i].Status(name); s.Reason != want {
		p.t.Fatalf("%s at end %d is %+v, want %s", name, i, s, want)
	}
}

func names(e *end) []string {
	all := slices.AppendSeq(slices.Collect(maps.Keys(e.routes)), maps.Keys(e.sent))
	slices.Sort(all)
	return slices.Compact(all)
}

// up reports whether both ends have the VLAN.
func (s Status) up() bool { return s.Attached && s.Reason == "" }
