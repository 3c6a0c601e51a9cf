package rib

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"vtpe/bgp/wire"
)

// What routes mean is tested through sessions, in package bgp. Here is what
// only shows from inside: sharing, packing and leaks.

const vtSAFI = 244

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

func newRIB() *RIB { return New(slog.New(slog.DiscardHandler)) }

func client(r *RIB, n int) *Peer {
	s := Session{
		Address: host(n), ID: host(n), AS: 1, LocalAS: 1, LocalID: host(1), AS4: true,
		Client: true, ClusterID: host(1), Families: map[wire.Family]wire.Code{}, Wake: func() {},
	}
	for f := wire.VPNv4; f <= wire.VTv6; f++ {
		s.Families[f] = f.Code(vtSAFI)
	}
	return r.Join(s)
}

func vpn(i int) wire.VPNKey {
	return wire.VPNKey{RD: wire.RD(i), Prefix: wire.PrefixFrom(netip.MustParsePrefix("10.0.0.0/24"))}
}

func announcement(f wire.Family, med int, nlri []byte) []byte {
	a := wire.Attributes{MED: uint32(med), HasMED: true}
	nextHop := wire.AppendNextHop(nil, f, host(100+med))
	attributes := a.Append(nil, wire.Peering{AS4: true})
	return wire.AppendUpdate(nil, f.Code(vtSAFI), nextHop, attributes, nlri)[wire.HeaderLen:]
}

func withdrawal(f wire.Family, nlri []byte) []byte {
	return wire.AppendUpdate(nil, f.Code(vtSAFI), nil, nil, nlri)[wire.HeaderLen:]
}

func receive(t *testing.T, p *Peer, body []byte) {
	t.Helper()
	if err := receiveReachable(p, body); err != nil {
		t.Fatal(err)
	}
}

func receiveReachable(p *Peer, body []byte) error {
	err := p.Receive(body)
	if e, ok := errors.AsType[*UnresolvedError](err); ok {
		return p.ReceiveResolved(body, Resolution{Addr: e.NextHop, Reachable: true})
	}
	return err
}

func send(p *Peer) (stream []byte, updates int) {
	for woken := true; woken && updates == 0; {
		woken = false
		p.Wake = func() { woken = true }
		p.Scan()
		stream, updates = p.Send(nil)
	}
	return stream, updates
}

// drain returns the UPDATEs that are due to p.
func drain(t *testing.T, p *Peer) (bodies [][]byte) {
	for stream, n := send(p); n > 0; stream, n = send(p) {
		for range n {
			m, size, err := wire.Cut(stream)
			if size == 0 {
				t.Fatalf("a bad message: %v", err)
			}
			bodies, stream = append(bodies, m.Body), stream[size:]
		}
	}
	return bodies
}

func (t *Table[K]) size() int { return t.dests.Len() + t.paths.Len() + t.sets.Len() }

func wantEmpty(t *testing.T, r *RIB) {
	t.Helper()
	left := []int{
		r.VPN(wire.VPNv4).size(), r.VPN(wire.VPNv6).size(), r.VT(wire.VTv4).size(), r.VT(wire.VTv6).size(),
		len(r.nextHops), len(r.VT(wire.VTv4).rules.(*vtRules).labeledRoutes),
	}
	if slices.Max(left) != 0 {
		t.Errorf("left in the RIB: %v", left)
	}
}

func TestRoutesShareSetsBytesAndMessages(t *testing.T) {
	r := newRIB()
	source := client(r, 2)
	for i := range 1000 {
		receive(t, source, announcement(wire.VPNv4, i%2, vpn(i).Append(nil, 16)))
	}
	if got := r.VPN(wire.VPNv4).sets.Len(); got != 2 {
		t.Errorf("%d sets, want 2", got)
	}
	a, b := client(r, 3), client(r, 4)
	// A set's 500 routes of 15 bytes take two messages, and each family an End-of-RIB.
	if got := len(drain(t, a)); got != 2*2+4 || len(drain(t, b)) != got {
		t.Errorf("%d UPDATEs, want 8", got)
	}
	if got := len(r.VPN(wire.VPNv4).Best(vpn(0)).encodings); got != 1 {
		t.Errorf("%d encodings for two peers alike", got)
	}
	source.Leave()
	if got := len(drain(t, a)); got != 4 {
		t.Errorf("%d UPDATEs to withdraw 15,000 bytes, want 4", got)
	}
	b.Leave()
	wantEmpty(t, r)
}

func TestEndOfRIBFollowsTheLastOfALargeTable(t *testing.T) {
	r := newRIB()
	source := client(r, 2)
	for i := range 2*batchSize + 1 {
		receive(t, source, announcement(wire.VPNv4, 0, vpn(i).Append(nil, 16)))
	}
	bodies := drain(t, client(r, 3))
	isEndOfRIB := func(b []byte) bool { return slices.Equal(b, withdrawal(wire.VPNv4, nil)) }
	if got := slices.IndexFunc(bodies, isEndOfRIB); got != len(bodies)-2 {
		t.Errorf("End-of-RIB is UPDATE %d of %d, want only that of VPNv6 after it", got, len(bodies))
	}
}

func TestAPeerThatNeverReadsCostsNoMoreThanTheTable(t *testing.T) {
	r := newRIB()
	source, deaf := client(r, 2), client(r, 3)
	for i := range 10_000 {
		receive(t, source, announcement(wire.VPNv4, i%7, vpn(i).Append(nil, 16)))
		receive(t, source, withdrawal(wire.VPNv4, vpn(i-10).AppendWithdrawn(nil)))
	}
	queued, dests := len(deaf.adjRIB(wire.VPNv4.Code(0)).queue), r.VPN(wire.VPNv4).dests.Len()
	if queued > 11 || dests > 11 {
		t.Errorf("%d queued and %d destinations, for 10 routes", queued, dests)
	}
}

// A plain map says what each peer has announced. Whatever the order of events
// and of reads, each peer must end with the best of the others' routes.
func TestChurnAgainstAModel(t *testing.T) {
	const peers, keys = 4, 300
	for seed := range uint64(10) {
		rnd, r := rand.New(rand.NewPCG(seed, 0)), newRIB()
		var sessions [peers]*Peer
		var announced [peers]map[wire.VPNKey]int // the MED
		var told [peers]map[wire.VPNKey]uint32   // the label
		join := func(i int) {
			sessions[i], announced[i], told[i] = client(r, 2+i), map[wire.VPNKey]int{}, map[wire.VPNKey]uint32{}
		}
		for i := range peers {
			join(i)
		}
		for range 5000 {
			i, key, med := rnd.IntN(peers), vpn(rnd.IntN(keys)), rnd.IntN(3)
			switch n := rnd.IntN(500); {
			case n == 0:
				sessions[i].Leave()
				join(i)
			case n < 20:
				replay(t, drain(t, sessions[i]), told[i])
			case n < 300:
				receive(t, sessions[i], withdrawal(wire.VPNv4, key.AppendWithdrawn(nil)))
				delete(announced[i], key)
			default:
				receive(t, sessions[i], announcement(wire.VPNv4, med, key.Append(nil, uint32(100*i+med))))
				announced[i][key] = med
			}
		}
		for i, p := range sessions {
			want := map[wire.VPNKey]uint32{}
			for k := range keys {
				best, lowest := i, 3
				for j := range peers {
					if med, ok := announced[j][vpn(k)]; ok && med < lowest {
						best, lowest = j, med
					}
				}
				if best != i {
					want[vpn(k)] = uint32(100*best + lowest)
				}
			}
			replay(t, drain(t, p), told[i])
			counts, _ := p.Counts(wire.VPNv4)
			if fmt.Sprint(told[i]) != fmt.Sprint(want) ||
				counts.Sent != len(want) || counts.Received != len(announced[i]) {
				t.Errorf("seed %d, peer %d, %+v:\ngot  %v\nwant %v", seed, i, counts, told[i], want)
			}
		}
		for _, p := range sessions {
			p.Leave()
		}
		wantEmpty(t, r)
	}
}

func replay(t *testing.T, bodies [][]byte, routes map[wire.VPNKey]uint32) {
	for _, body := range bodies {
		var u wire.Update
		err := u.Split(body)
		for nlri := slices.Concat(u.Reach.NLRI, u.Unreach.NLRI); err == nil && len(nlri) > 0; {
			var key wire.VPNKey
			var label uint32
			key, label, nlri, err = wire.ParseVPN(wire.VPNv4, nlri)
			routes[key] = label
			if u.Unreach.Present {
				delete(routes, key)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

// Whatever two peers send, what is passed on must be fit to receive, and nothing
// may stay behind when they have gone.
func FuzzReceive(f *testing.F) {
	site, other := wire.SiteFrom(1, host(2)), wire.SiteFrom(2, host(3))
	two := vpn(1).Append(vpn(2).Append(nil, 16), 17)
	f.Add(announcement(wire.VPNv4, 1, two), withdrawal(wire.VPNv4, vpn(1).AppendWithdrawn(nil)))
	f.Add(announcement(wire.VTv4, 1, wire.VTKey{Type: wire.Labeled, Local: site, Remote: other}.Append(nil, 16)),
		announcement(wire.VTv4, 2, wire.VTKey{Type: wire.AutoDiscovery, Local: other}.Append(nil, 0)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := newRIB()
		a, b := client(r, 2), client(r, 3)
		for _, step := range []struct {
			from *Peer
			body []byte
		}{{a, first}, {b, second}, {a, second}} {
			body := step.body[:min(len(step.body), wire.MaxMessage-wire.HeaderLen)]
			_ = receiveReachable(step.from, body) // an error is a fair outcome
			for _, body := range slices.Concat(drain(t, a), drain(t, b)) {
				var u wire.Update
				err := u.Split(body)
				if err == nil && u.Reach.Present {
					_, err = wire.ParseAttributes(u.Attributes, a.peering)
				}
				if err != nil {
					t.Errorf("we sent %x: %v", body, err)
				}
			}
		}
		a.Leave()
		b.Leave()
		wantEmpty(t, r)
	})
}

func TestEveryFamilyHasATable(t *testing.T) {
	r := newRIB()
	r.SetVRFs([]string{"red"})
	for f := wire.Family(1); f.Valid(); f++ {
		s := Session{Families: map[wire.Family]wire.Code{f: f.Code(vtSAFI)}, Wake: func() {}}
		if TraitsOf(f).InVRF {
			s.VRF = "red"
		}
		if got := drain(t, r.Join(s)); len(got) != 1 {
			t.Errorf("%v: %d UPDATEs, want End-of-RIB", f, len(got))
		}
	}
}
