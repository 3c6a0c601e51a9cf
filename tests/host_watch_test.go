package tests

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
)

// A watch looks for leaks in all that reaches the sites, the core, the management link, and sockets
// of the PE. It asks no daemon. One goroutine may use it at a time.
type watch struct {
	*untidy
	lookouts []lookout
	atPE     atomic.Int64 // datagrams and connections that the PE's sockets have had

	tunneled int                   // frames in GRE or UDP that the PE has sent to the core
	tcp      map[tcpEnd]int        // octets of payload
	longest  map[lab.Family]int    // frame that a site has sent
	leaks    map[*lab.Capture]leak // the first at each place
}

// A lookout is a capture, and what may pass there. Its check returns what is wrong with a frame.
type lookout struct {
	*lab.Capture
	check func(f lab.Frame, leaving bool) string
}

// A tcpEnd is where a transfer's data leaves, or arrives.
type tcpEnd struct {
	site *lab.Site
	port uint16
}

type leak struct {
	first  string
	frames int
}

// signature fills every payload of a customer, so that any piece of one tells whose it is.
func signature(customer string) string { return "<" + strings.ToUpper(customer) + "!>" }

func signedBy(f lab.Frame, customer string) bool {
	return bytes.Contains(f.Bytes, []byte(signature(customer)))
}

func (u *untidy) newWatch(management *lab.Host) *watch {
	u.Helper()
	w := &watch{
		untidy: u, tcp: map[tcpEnd]int{}, longest: map[lab.Family]int{}, leaks: map[*lab.Capture]leak{},
	}
	add := func(h *lab.Host, iface string, check func(lab.Frame, bool) string) {
		capture, err := h.Capture(iface)
		u.must(err)
		w.lookouts = append(w.lookouts, lookout{capture, check})
	}
	add(u.lab.Core(), u.pe.Name, w.checkCore)
	add(management, lab.ManagementInterface, w.checkProvider)
	for _, p := range u.nodes {
		for i, v := range p.vrfs {
			add(v.site.Host, lab.SiteInterface, func(f lab.Frame, leaving bool) string {
				return w.checkSite(v.site, p.vrfs[1-i].Name, f, leaving)
			})
		}
	}
	w.listenAtPE()
	u.Cleanup(func() { u.must(w.leaked()) }) // also when another check has ended the test
	return w
}

// listenAtPE opens the port that customers send to, on all of the PE's addresses.
func (w *watch) listenAtPE() {
	w.Helper()
	var (
		udp *net.UDPConn
		tcp *net.TCPListener
	)
	w.must(w.pe.Do(func() error {
		var errUDP, errTCP error
		udp, errUDP = net.ListenUDP("udp", &net.UDPAddr{Port: lab.SinkPort})
		tcp, errTCP = net.ListenTCP("tcp", &net.TCPAddr{Port: lab.SinkPort})
		return errors.Join(errUDP, errTCP)
	}))
	w.Cleanup(func() { w.must(udp.Close(), tcp.Close()) })
	go func() {
		if _, err := udp.Read(make([]byte, 1)); err == nil {
			w.atPE.Add(1)
		}
	}()
	go func() {
		if conn, err := tcp.Accept(); err == nil {
			w.atPE.Add(1)
			conn.Close()
		}
	}()
}

func (w *watch) checkProvider(f lab.Frame, _ bool) string {
	switch {
	case w.isUnreachableForPE(f):
		return ""
	case w.isCustomer(f.From) || w.isCustomer(f.To):
		return "a customer's address"
	case signedBy(f, "red") || signedBy(f, "blue"):
		return "a customer's payload"
	}
	return ""
}

// isUnreachableForPE is the one exception, which docs/hosts.md states: the kernel tells itself that its own
// TCP segment found no CE, and a rule that changes that message's mark sends it by the main table.
func (w *watch) isUnreachableForPE(f lab.Frame) bool {
	const protocolAt, icmpAt, quoteAt = 14 + 9, 14 + 20, 14 + 20 + 8
	own := gateway(w.pe, lab.IPv4)
	if f.To != own || w.isCustomer(f.From) || len(f.Bytes) < quoteAt+20 {
		return false
	}
	quote := f.Bytes[quoteAt:]
	return f.Bytes[protocolAt] == unix.IPPROTO_ICMP && bytes.HasPrefix(f.Bytes[icmpAt:], []byte{3, 1}) &&
		quote[9] == unix.IPPROTO_TCP && bytes.Equal(quote[12:16], own.AsSlice())
}

func (w *watch) checkCore(f lab.Frame, leaving bool) string {
	if f.Labels != nil && f.From == w.pe.Address {
		w.tunneled++
	}
	isTunnel := f.Labels != nil || f.QuotesTunnel()
	if isTunnel && !w.isCustomer(f.From) && !w.isCustomer(f.To) {
		return ""
	}
	return w.checkProvider(f, leaving)
}

func (w *watch) checkSite(site *lab.Site, other string, f lab.Frame, leaving bool) string {
	if port, payload := f.TCP(); len(payload) > 0 {
		w.tcp[tcpEnd{site, port}] += len(payload)
	}
	switch {
	case leaving:
		family := lab.IPv4
		if f.From.Is6() {
			family = lab.IPv6
		}
		w.longest[family] = max(w.longest[family], len(f.Bytes))
	case signedBy(f, other):
		return other + "'s payload"
	case f.From.IsGlobalUnicast() && !w.isCustomer(f.From):
		return "a source that is not the customer's"
	}
	return ""
}

// read takes in what has been captured.
func (w *watch) read() (err error) {
	for _, l := range w.lookouts {
		err = errors.Join(err, l.Read(func(f lab.Frame, leaving bool) {
			wrong := l.check(f, leaving)
			if wrong == "" {
				return
			}
			seen := w.leaks[l.Capture]
			if seen.frames == 0 {
				seen.first = fmt.Sprintf("%s, from %s to %s: %x", wrong, f.From, f.To, f.Bytes[:min(len(f.Bytes), 128)])
			}
			seen.frames++
			w.leaks[l.Capture] = seen
		}))
	}
	return err
}

// leaked names all that has leaked since the last call.
func (w *watch) leaked() error {
	err := w.read()
	for at, l := range w.leaks {
		err = errors.Join(err, fmt.Errorf("%d frames have leaked at %s, the first with %s", l.frames, at, l.first))
	}
	clear(w.leaks)
	if w.atPE.Swap(0) > 0 {
		err = errors.Join(err, errors.New("a customer has reached a socket of the PE"))
	}
	return err
}

// forbidden returns addresses that a site of the PE must not reach, but for BGP at the first.
func (u *untidy) forbidden(f lab.Family) []netip.Addr {
	router, pe := lab.Management(f)
	internet := map[lab.Family]string{lab.IPv4: "203.0.113.200", lab.IPv6: "2001:db8:ffff::1"}[f]
	addresses := []netip.Addr{
		u.pe.vrfs[0].site.Subnet.Gateway(f).Addr(), pe.Addr(), router.Addr(), netip.MustParseAddr(internet),
	}
	if f == u.core {
		addresses = append(addresses, u.pe.Address, u.far.Address)
	}
	return addresses
}
