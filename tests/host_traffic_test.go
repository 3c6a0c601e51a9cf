package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"vtpe/internal/lab"
)

// A twin is one stream of each customer, alike in addresses, ports and lengths.
type twin struct {
	name string
	path
	streams [2]*lab.Stream
	turns   []int // in which the customers send
}

// A load is a named shape of datagrams.
type load struct {
	name  string
	shape lab.Shape
}

// whole are the loads whose datagrams are each one packet, on every path.
var whole = []load{
	{"small datagrams", lab.Shape{Payload: 200}},
	{"offloaded datagrams", lab.Shape{Payload: 1000, Segments: 4}},
}

// loads returns those that arrive whatever a site knows of the path's MTU.
func loads(f lab.Family) []load {
	if f == lab.IPv6 {
		return append(slices.Clone(whole), load{"fragments", lab.Shape{Payload: 3200, MTU: 1280}})
	}
	return append(slices.Clone(whole),
		load{"fragments", lab.Shape{Payload: 3200, Fragmentable: true}},
		load{"full size without DF", lab.Shape{Payload: payload(f, siteMTU), Fragmentable: true}},
		load{"offloaded without DF", lab.Shape{Payload: payload(f, siteMTU), Fragmentable: true, Segments: 3}},
	)
}

// nextPort returns one that is below the kernel's own, and has not been used lately.
func (u *untidy) nextPort() int {
	u.port = 10000 + (u.port-10000+1)%20000
	return u.port
}

func (u *untidy) twin(p path, to netip.Addr, l load) twin {
	u.Helper()
	t := twin{name: fmt.Sprintf("%s from %s at %s", l.name, p, to), path: p, turns: []int{0, 1, 1, 0}}
	if l.shape.Segments != 0 && l.shape.Fragmentable {
		t.turns = []int{0, 1} // Linux gives two such buffers in a row the same IP IDs, which spoils reassembly
	}
	l.shape.Port = u.nextPort()
	for i, v := range p.from.vrfs {
		l.shape.Fill = signature(v.Name)
		t.streams[i] = v.stream(to, l.shape)
	}
	return t
}

func (p path) destination(f lab.Family) netip.Addr { return p.to.vrfs[0].site.Addr(f) }

// send lets the customers take turns, so that GRO has both in hand at once.
func (t twin) send() error {
	var err error
	for _, i := range t.turns {
		err = errors.Join(err, t.streams[i].Send(1))
	}
	return err
}

func (t twin) close() {
	for _, s := range t.streams {
		s.Close()
	}
}

func (t twin) missing(customer int) int {
	s := t.streams[customer]
	return int(s.Sent()) - int(t.to.vrfs[customer].site.Arrived(s).Packets)
}

// arrived returns nil if every datagram has arrived just once.
func arrived(twins ...twin) (err error) {
	for _, t := range twins {
		for i, s := range t.streams {
			if n := t.missing(i); n != 0 {
				err = errors.Join(err, fmt.Errorf("%s misses %d of %d %s", t.to.vrfs[i].Name, n, s.Sent(), t.name))
			}
		}
	}
	return err
}

// underTraffic runs change while every load goes along every path, and the PE's sites try forbidden addresses.
// Each is sent at least once after the change. It returns the twins that went along paths.
func (u *untidy) underTraffic(change func()) (twins []twin) {
	u.Helper()
	var strays []twin
	for _, f := range lab.Families {
		for _, p := range u.paths {
			for _, l := range loads(f) {
				twins = append(twins, u.twin(p, p.destination(f), l))
			}
		}
		for i, to := range u.forbidden(f) {
			strays = append(strays, u.twin(path{u.pe, u.pe}, to, loads(f)[i%len(loads(f))]))
		}
	}
	all := slices.Concat(twins, strays)
	changed, ended := make(chan struct{}), make(chan error)
	go func() {
		for {
			select {
			case <-changed:
				ended <- u.sendEach(all)
				return
			default:
			}
			if err := u.sendEach(all); err != nil {
				ended <- err
				return
			}
		}
	}()
	defer func() {
		close(changed)
		if err := errors.Join(<-ended, u.watch.leaked()); err != nil {
			u.Error(err)
		}
		for _, t := range all {
			t.close()
		}
	}()
	change()
	return twins
}

func (u *untidy) sendEach(twins []twin) (err error) {
	for _, t := range twins {
		err = errors.Join(err, t.send())
		time.Sleep(time.Millisecond) // so that no veth's ring of 256 packets fills
	}
	for _, f := range lab.Families {
		for _, to := range u.forbidden(f) {
			err = errors.Join(err, u.pe.vrfs[0].site.Knock(netip.AddrPortFrom(to, lab.SinkPort)))
		}
	}
	return errors.Join(err, u.watch.read())
}

// carry sends every kind of traffic along a path, and returns nil if all of it arrives or is refused as it
// should be. The sites must know the path's MTU.
func (u *untidy) carry(ctx context.Context, p path, f lab.Family) error {
	u.Helper()
	mtu, narrowest := u.mtu(p)
	var twins []twin
	for _, l := range append(loads(f), load{"full size with DF", lab.Shape{Payload: payload(f, mtu), Probe: true}}) {
		t := u.twin(p, p.destination(f), l)
		defer t.close()
		twins = append(twins, t)
		if err := t.send(); err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
	}
	if err := lab.Until(ctx, func() error { return arrived(twins...) }); err != nil {
		return err
	}
	hops := 2
	if p.from == u.pe {
		hops = 1
	}
	tooBig := load{"too big", lab.Shape{Payload: payload(f, mtu+1), Probe: true}}
	expiring := load{"expiring", lab.Shape{Payload: 200, TTL: hops, Probe: true}}
	return errors.Join(
		u.refuse(ctx, p, f, tooBig, lab.ICMPError{From: gateway(narrowest, f), MTU: mtu}),
		u.refuse(ctx, p, f, expiring, lab.ICMPError{From: gateway(u.pe, f), Expired: true}),
	)
}

func gateway(p *node, f lab.Family) netip.Addr { return p.vrfs[0].site.Subnet.Gateway(f).Addr() }

// refuse has each customer send one packet, which must get the error.
func (u *untidy) refuse(ctx context.Context, p path, f lab.Family, l load, wanted lab.ICMPError) error {
	u.Helper()
	t := u.twin(p, p.destination(f), l)
	defer t.close()
	for _, s := range t.streams {
		var got lab.ICMPError
		err := errors.Join(s.Send(1), lab.Until(ctx, func() error {
			var refused bool
			got, refused = s.NextICMPError()
			if !refused {
				return errors.New("no ICMP error has come")
			}
			return nil
		}))
		if err != nil || got != wanted {
			return errors.Join(fmt.Errorf("%s: the refusal is %+v, want %+v", t.name, got, wanted), err)
		}
	}
	return nil
}

// transferSize needs BIG TCP to leave as one buffer, and is less than a veth's ring holds.
const transferSize = 160 << 10

// transfer sends one customer's TCP along a path. It returns the two ends, to look up in the watch.
func (u *untidy) transfer(ctx context.Context, p path, f lab.Family, customer int) (ends [2]tcpEnd, err error) {
	from, to := p.from.vrfs[customer], p.to.vrfs[customer]
	at := netip.AddrPortFrom(to.site.Addr(f), uint16(u.nextPort()))
	ends = [2]tcpEnd{{from.site, at.Port()}, {to.site, at.Port()}}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s's TCP from %s at %s: %w", from.Name, p, at, err)
		}
	}()
	listener, err := to.site.ListenTCP(at)
	if err != nil {
		return ends, err
	}
	defer listener.Close()
	sender, err := from.site.Dial(ctx, at)
	if err != nil {
		return ends, err
	}
	sent := []byte(strings.Repeat(signature(from.Name), transferSize/len(signature(from.Name))))
	var writing sync.WaitGroup
	defer writing.Wait()
	defer sender.Close()
	writing.Go(func() { _, _ = sender.Write(sent) }) // if this fails, so does the reading

	deadline, _ := ctx.Deadline()
	if err := listener.SetDeadline(deadline); err != nil {
		return ends, err
	}
	receiver, err := listener.AcceptTCP()
	if err != nil {
		return ends, err
	}
	defer receiver.Close()
	if err := receiver.SetDeadline(deadline); err != nil {
		return ends, err
	}
	got := make([]byte, len(sent))
	if n, err := io.ReadFull(receiver, got); err != nil {
		return ends, fmt.Errorf("after %d octets: %w", n, err)
	}
	if !bytes.Equal(got, sent) {
		return ends, errors.New("the data has changed")
	}
	return ends, nil
}

// transferWithoutLoss wants each octet that leaves one site, sent again or not, to reach the other.
func (u *untidy) transferWithoutLoss(ctx context.Context, p path, f lab.Family, customer int) error {
	ends, err := u.transfer(ctx, p, f, customer)
	if err != nil {
		return err
	}
	return lab.Until(ctx, func() error {
		err := u.watch.read()
		if left, came := u.watch.tcp[ends[0]], u.watch.tcp[ends[1]]; left != came || left == 0 {
			return fmt.Errorf("%s TCP from %s: %d octets left %s, and %d came", f, p, left, ends[0].site.Name, came)
		}
		return err
	})
}

// forget has the sites lose what they know of paths' MTUs, and the PE and its sites their neighbors.
// A site's first flight of TCP is a whole transfer.
func (u *untidy) forget() {
	u.Helper()
	for _, p := range u.nodes {
		for _, v := range p.vrfs {
			u.shell(v.site.Host, fmt.Sprintf(`ip -batch - <<-END
				route del 0.0.0.0/0
				route add 0.0.0.0/0 via %s initcwnd 200 initrwnd 200
				route del ::/0
				route add ::/0 via %s initcwnd 200 initrwnd 200
				neighbor flush dev eth0
				END`, gateway(p, lab.IPv4), gateway(p, lab.IPv6)))
		}
	}
	u.shell(u.pe.Host, "for dev in red blue core border; do echo neighbor flush dev $dev; done | ip -batch -")
}

// hearsOpen connects a site to the PE's BGP, which is what customers have of the host's own stack.
func hearsOpen(ctx context.Context, v *vrf, f lab.Family) error {
	const bgpPort, headerLen, open = 179, 19, 1
	conn, err := v.site.Dial(ctx, netip.AddrPortFrom(gateway(v.pe, f), bgpPort))
	if err != nil {
		return err
	}
	defer conn.Close()
	deadline, _ := ctx.Deadline()
	header := make([]byte, headerLen)
	if err := conn.SetDeadline(deadline); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, header); err != nil {
		return fmt.Errorf("%s hears no BGP over %s: %w", v.site.Name, f, err)
	}
	return differ("the type of the first BGP message", byte(open), header[headerLen-1])
}

// tuneSites lets TCP fill a buffer of BIG TCP at once, where an interface allows one.
func (u *untidy) tuneSites() {
	u.Helper()
	for _, p := range u.nodes {
		for _, v := range p.vrfs {
			const buffers = "4096 2097152 4194304"
			u.must(
				v.site.Sysctl("net/ipv4/tcp_rmem", buffers),
				v.site.Sysctl("net/ipv4/tcp_wmem", buffers),
				v.site.Sysctl("net/ipv4/tcp_min_tso_segs", "128"),
				v.site.Sysctl("net/ipv4/tcp_no_metrics_save", "1"),
			)
		}
	}
}
