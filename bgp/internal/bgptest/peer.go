package bgptest

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"vtpe/bgp/internal/tcp"
	"vtpe/bgp/wire"
)

const vtSAFI = 244

// Peer is one end of a connection, worked by a test. Each method that sends
// returns when the network has done all that follows from it.
type Peer struct {
	// Open is what Establish sends. It offers no hold time, so that the session
	// lasts without keepalives.
	Open wire.Open

	t    *testing.T
	addr netip.Addr
	conn net.Conn

	mu      sync.Mutex
	stalled chan struct{} // closed to resume
	inbox   []wire.Message
	ended   bool

	routes  map[string]Route
	events  []string
	nextHop []byte
}

// Route is a route that a Peer has been sent.
type Route struct {
	wire.Attributes
	NextHop netip.Addr
	Label   uint32
}

// Dial connects a Peer on one host to the router on another.
func (n *Network) Dial(from, to int) *Peer {
	n.t.Helper()
	return n.DialPort(from, to, 0)
}

// DialCE establishes a session from a CE, in an AS and on the
// port with an index, to the router on another host.
func (n *Network) DialCE(from, to, port int, as uint32) *Peer {
	n.t.Helper()
	p := n.DialPort(from, to, port)
	p.Open.AS = as
	return p.Establish()
}

// DialPort is Dial to the port with an index, in a VRF.
func (n *Network) DialPort(from, to, port int) *Peer {
	n.t.Helper()
	remote := netip.AddrPortFrom(Addr(to), 179)
	c, err := host{n, Addr(from)}.Dial(context.Background(), netip.Addr{}, remote, tcp.Socket{Link: port})
	if err != nil {
		n.t.Fatal(err)
	}
	return n.peer(from, c)
}

// Accept waits on a host for one connection.
func (n *Network) Accept(on int) *Peer {
	l := must(host{n, Addr(on)}.Listen(netip.AddrPortFrom(Addr(on), 179), tcp.Socket{}))
	defer l.Close()
	return n.peer(on, must(l.Accept()))
}

func (n *Network) peer(id int, c net.Conn) *Peer {
	p := &Peer{
		Open: wire.Open{AS: AS, ID: Addr(id), AS4: true, Refresh: true},
		t:    n.t, addr: Addr(id), conn: c, routes: map[string]Route{},
	}
	for f := wire.VPNv4; f.Valid(); f++ {
		p.Open.Families = append(p.Open.Families, f.Code(vtSAFI))
	}
	go p.read()
	n.t.Cleanup(p.Close)
	synctest.Wait()
	return p
}

func (p *Peer) read() {
	var stream []byte
	for buf := make([]byte, wire.MaxMessage); ; {
		n, err := p.conn.Read(buf)
		stream = append(stream, buf[:n]...)
		p.mu.Lock()
		for {
			m, n, bad := wire.Cut(stream)
			if bad != nil {
				p.t.Errorf("the router has sent a bad message: %v", bad)
			}
			if n == 0 {
				break
			}
			p.inbox, stream = append(p.inbox, m), stream[n:]
		}
		p.ended = err != nil
		stalled := p.stalled
		p.mu.Unlock()
		if err != nil {
			p.conn.Close()
			return
		}
		if stalled != nil {
			<-stalled
		}
	}
}

// Stall makes the peer stop reading, after the read that it has begun.
func (p *Peer) Stall() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stalled = make(chan struct{})
}

// Resume undoes Stall.
func (p *Peer) Resume() {
	p.mu.Lock()
	if p.stalled != nil {
		close(p.stalled)
		p.stalled = nil
	}
	p.mu.Unlock()
	synctest.Wait()
}

// Close closes the connection.
func (p *Peer) Close() {
	p.conn.Close()
	p.Resume()
}

// Send sends bytes. What the router does not take is dropped.
func (p *Peer) Send(b []byte) {
	_, _ = p.conn.Write(b)
	synctest.Wait()
}

// Establish sends OPEN and KEEPALIVE.
func (p *Peer) Establish() *Peer {
	p.Send(wire.AppendKeepalive(p.Open.Append(nil)))
	return p
}

// Key is a wire.VPNKey, VTKey, Prefix or Membership, or an Endpoint.
type Key interface {
	Append(b []byte, label uint32) []byte
	AppendWithdrawn(b []byte) []byte
}

// Announce sends one route, with the peer as its next hop unless r has another.
func (p *Peer) Announce(key Key, r Route) {
	if !r.NextHop.IsValid() {
		r.NextHop = p.addr
	}
	f := familyOf(key)
	nextHop := wire.AppendNextHop(nil, f, r.NextHop)
	attributes := r.Append(nil, p.peering())
	p.Send(wire.AppendUpdate(nil, f.Code(vtSAFI), nextHop, attributes, key.Append(nil, r.Label)))
}

// Withdraw withdraws one route.
func (p *Peer) Withdraw(key Key) {
	p.Send(wire.AppendUpdate(nil, familyOf(key).Code(vtSAFI), nil, nil, key.AppendWithdrawn(nil)))
}

// peering is never external, so that a test sees whatever the router has sent.
func (p *Peer) peering() wire.Peering { return wire.Peering{AS4: p.Open.AS4} }

func familyOf(key Key) wire.Family {
	switch key := key.(type) {
	case wire.VPNKey:
		return key.Prefix.Family()
	case wire.Prefix:
		return key.Unicast()
	case wire.Membership:
		return wire.RTConstraint
	case Endpoint:
		_, f := wire.Endpoint(key.IP().Addr())
		return f
	}
	return key.(wire.VTKey).Local.Family()
}

// Events lists what has come since it was last called: "OPEN", "KEEPALIVE",
// "NOTIFICATION 6/2", "End-of-RIB VPNv4", "+route", "-route", and "closed".
func (p *Peer) Events() (events []string) {
	p.digest()
	events, p.events = p.events, nil
	return events
}

// Routes lists the routes that stand.
func (p *Peer) Routes() []string {
	p.digest()
	return slices.Sorted(maps.Keys(p.routes))
}

// Route returns a route that must stand.
func (p *Peer) Route(key Key) Route {
	p.t.Helper()
	p.digest()
	r, ok := p.routes[fmt.Sprint(key)]
	if !ok {
		p.t.Fatalf("%v has no route %v, only %q", p.addr, key, p.Routes())
	}
	return r
}

// LastNextHop returns the next hop of the last route to come, as it was sent.
func (p *Peer) LastNextHop() []byte {
	p.digest()
	return p.nextHop
}

func (p *Peer) digest() {
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, m := range p.inbox {
		switch m.Type {
		case wire.TypeOpen:
			p.events = append(p.events, "OPEN")
		case wire.TypeKeepalive:
			p.events = append(p.events, "KEEPALIVE")
		case wire.TypeNotification:
			cause := wire.ParseNotification(m.Body).Cause
			p.events = append(p.events, fmt.Sprintf("NOTIFICATION %d/%d", cause.Code(), cause.Subcode()))
		default:
			p.digestUpdate(m.Body)
		}
	}
	if p.ended {
		p.events = append(p.events, "closed")
	}
	p.inbox, p.ended = nil, false
}

func (p *Peer) digestUpdate(body []byte) {
	var u wire.Update
	if err := u.Split(body); err != nil {
		p.t.Fatal(err)
	}
	if u.Withdrawn.Present {
		u.Unreach = u.Withdrawn
	} else if u.Announced.Present {
		u.Reach = u.Announced
	}
	if u.EndOfRIB() {
		p.events = append(p.events, fmt.Sprint("End-of-RIB ", family(u.Unreach.Code)))
	}
	eachRoute(u.Unreach, func(key string, _ uint32) {
		if _, ok := p.routes[key]; !ok {
			p.t.Errorf("%v is withdrawn from %v, which does not have it", key, p.addr)
		}
		delete(p.routes, key)
		p.events = append(p.events, "-"+key)
	})
	eachRoute(u.Reach, func(key string, label uint32) {
		via := must(wire.ParseNextHop(family(u.Reach.Code), u.Reach.NextHop))
		p.routes[key] = Route{must(wire.ParseAttributes(u.Attributes, p.peering())), via, label}
		p.nextHop = u.Reach.NextHop
		p.events = append(p.events, "+"+key)
	})
}

func eachRoute(r wire.Routes, visit func(key string, label uint32)) {
	for nlri := r.NLRI; len(nlri) > 0; {
		var key fmt.Stringer
		var label uint32
		var err error
		switch f := family(r.Code); {
		case f.IsVT():
			key, label, nlri, err = wire.ParseVT(f, nlri)
		case f.IsVPN():
			key, label, nlri, err = wire.ParseVPN(f, nlri)
		case f == wire.RTConstraint:
			key, label, nlri, err = wire.ParseMembership(f, nlri)
		case f.IsUnicast() || f.IsEncap():
			key, label, nlri, err = wire.ParsePrefix(f, nlri)
		default:
			panic(fmt.Sprint("a test's peer cannot read ", f))
		}
		visit(must(key, err).String(), label)
	}
}

func family(c wire.Code) wire.Family {
	for f := wire.VPNv4; f.Valid(); f++ {
		if f.Code(vtSAFI) == c {
			return f
		}
	}
	panic(fmt.Sprint("no family has code ", c))
}
