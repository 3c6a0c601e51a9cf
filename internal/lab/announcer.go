package lab

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// An Announcer is a minimal BGP speaker for a CE: one session of one
// family, in which it announces fixed prefixes and records those that it receives.
type Announcer struct {
	conn net.Conn
	from netip.Addr
	as   uint16

	mu       sync.Mutex
	received map[netip.Prefix]bool // false once withdrawn
}

// announce connects to the site's PE until it has a session, which lasts until the lab closes.
func (s *Site) announce(ctx context.Context, f Family, as uint16, prefixes ...netip.Prefix) (*Announcer, error) {
	a := &Announcer{from: s.Addr(f), as: as, received: map[netip.Prefix]bool{}}
	family := map[Family]gobgp.RouteFamily{IPv4: gobgp.RF_IPv4_UC, IPv6: gobgp.RF_IPv6_UC}[f]
	// With no hold time, neither end owes the other keepalives.
	open := gobgp.NewBGPOpenMessage(as, 0, s.Addr(IPv4).String(), []gobgp.OptionParameterInterface{
		gobgp.NewOptionParameterCapability([]gobgp.ParameterCapabilityInterface{
			gobgp.NewCapMultiProtocol(family), gobgp.NewCapFourOctetASNumber(uint32(as)),
		}),
	})
	err := Until(ctx, func() (err error) {
		attempt, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		conn, err := s.Dial(attempt, netip.AddrPortFrom(s.Subnet.Gateway(f).Addr(), 179))
		if err != nil {
			return err
		}
		s.lab.onClose(func() { conn.Close() })
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		a.conn = conn
		err = a.send(open, gobgp.NewBGPKeepAliveMessage())
		for m := new(gobgp.BGPMessage); err == nil && m.Header.Type != gobgp.BGP_MSG_KEEPALIVE; {
			m, err = a.receive()
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("BGP from %s: %w", a.from, err)
	}
	go a.listen()
	for _, p := range prefixes {
		if err := a.Announce(p); err != nil {
			return nil, err
		}
	}
	return a, nil
}

func nlri(p netip.Prefix) gobgp.AddrPrefixInterface {
	if p.Addr().Is4() {
		return gobgp.NewIPAddrPrefix(uint8(p.Bits()), p.Addr().String())
	}
	return gobgp.NewIPv6AddrPrefix(uint8(p.Bits()), p.Addr().String())
}

// Announce announces one more prefix, with any further attributes.
func (a *Announcer) Announce(p netip.Prefix, more ...gobgp.PathAttributeInterface) error {
	path := gobgp.NewAs4PathParam(gobgp.BGP_ASPATH_ATTR_TYPE_SEQ, []uint32{uint32(a.as)})
	return a.send(gobgp.NewBGPUpdateMessage(nil, append([]gobgp.PathAttributeInterface{
		gobgp.NewPathAttributeMpReachNLRI(a.from.String(), []gobgp.AddrPrefixInterface{nlri(p)}),
		gobgp.NewPathAttributeOrigin(0),
		gobgp.NewPathAttributeAsPath([]gobgp.AsPathParamInterface{path}),
	}, more...), nil))
}

// Withdraw undoes Announce.
func (a *Announcer) Withdraw(p netip.Prefix) error {
	unreach := gobgp.NewPathAttributeMpUnreachNLRI([]gobgp.AddrPrefixInterface{nlri(p)})
	return a.send(gobgp.NewBGPUpdateMessage(nil, []gobgp.PathAttributeInterface{unreach}, nil))
}

// Received returns every prefix that the PE has ever announced, and whether it still does.
func (a *Announcer) Received() map[netip.Prefix]bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.received)
}

func (a *Announcer) send(messages ...*gobgp.BGPMessage) error {
	for _, m := range messages {
		b, err := m.Serialize()
		if err == nil {
			_, err = a.conn.Write(b)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *Announcer) receive() (*gobgp.BGPMessage, error) {
	header := make([]byte, gobgp.BGP_HEADER_LENGTH)
	if _, err := io.ReadFull(a.conn, header); err != nil {
		return nil, err
	}
	body := make([]byte, max(0, int(binary.BigEndian.Uint16(header[16:]))-len(header)))
	if _, err := io.ReadFull(a.conn, body); err != nil {
		return nil, err
	}
	return gobgp.ParseBGPMessage(slices.Concat(header, body))
}

func (a *Announcer) listen() {
	for {
		m, err := a.receive()
		if err != nil {
			return
		}
		u, ok := m.Body.(*gobgp.BGPUpdate)
		if !ok {
			continue
		}
		recordPrefixes(a, u.WithdrawnRoutes, false)
		recordPrefixes(a, u.NLRI, true)
		for _, attribute := range u.PathAttributes {
			switch attribute := attribute.(type) {
			case *gobgp.PathAttributeMpUnreachNLRI:
				recordPrefixes(a, attribute.Value, false)
			case *gobgp.PathAttributeMpReachNLRI:
				recordPrefixes(a, attribute.Value, true)
			}
		}
	}
}

func recordPrefixes[T fmt.Stringer](a *Announcer, prefixes []T, announced bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, text := range prefixes {
		if p, err := netip.ParsePrefix(text.String()); err == nil && (announced || a.received[p]) {
			a.received[p] = announced
		}
	}
}
