package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"vtpe/bgp/internal/tcp"
)

// endpoint is where a listener listens. In a VRF there is one for each address
// that a neighbor connects to, bound to its port or the VRF's link. So a CE never reaches
// the global listener, and two VRFs can have different keys for one address.
type endpoint struct {
	netip.AddrPort
	link int
	mark uint32
}

type listener struct {
	net.Listener
	passwords map[netip.Prefix]string
}

// listeners says where to listen, and with which keys.
type listeners map[endpoint]map[netip.Prefix]string

func (l listeners) add(at endpoint, from netip.Prefix, password string) {
	if l[at] == nil {
		l[at] = map[netip.Prefix]string{}
	}
	if password != "" {
		l[at][from] = password
	}
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func (c Config) listeners() listeners {
	addrs, passwords := c.ListenAddresses, map[netip.Prefix]string{}
	if c.AS != 0 && len(addrs) == 0 {
		addrs = []netip.Addr{{}}
	}
	for _, n := range c.Neighbors {
		if n.Password != "" {
			passwords[hostPrefix(n.Address)] = n.Password
		}
	}
	for _, d := range c.Dynamic {
		if d.Template.Password != "" {
			passwords[d.Prefix] = d.Template.Password
		}
	}
	wanted := listeners{}
	for _, addr := range addrs {
		wanted[endpoint{AddrPort: netip.AddrPortFrom(addr.Unmap(), c.ListenPort)}] = passwords
	}
	return wanted
}

// listen closes before it opens, because an old listener on all addresses
// stands in the way of a new one on the same port.
func (in *instance) listen(wanted listeners) (err error) {
	for at, l := range in.listeners {
		if _, ok := wanted[at]; !ok {
			l.Close()
			delete(in.listeners, at)
		}
	}
	for at, passwords := range wanted {
		if fault := in.listenAt(at, passwords); fault != nil && err == nil {
			err = fmt.Errorf("cannot listen for BGP: %w", fault)
		}
	}
	return err
}

func (in *instance) listenAt(at endpoint, passwords map[netip.Prefix]string) error {
	s, l := in.speaker, in.listeners[at]
	if l == nil {
		shared, err := s.sharePort(at)
		if err != nil {
			return err
		}
		socket, err := s.network.Listen(at.AddrPort, tcp.Socket{Link: at.link, Mark: at.mark, Shared: shared})
		if err != nil {
			return err
		}
		l = &listener{socket, map[netip.Prefix]string{}}
		in.listeners[at] = l
		s.goroutines.Go(func() { in.accept(socket, at.link) })
	}
	return l.setPasswords(passwords)
}

// setPasswords replaces a listener's MD5 keys.
func (l *listener) setPasswords(passwords map[netip.Prefix]string) (err error) {
	for peer := range l.passwords {
		if passwords[peer] == "" {
			err = cmp.Or(err, tcp.SetMD5Key(l.Listener, peer, ""))
			delete(l.passwords, peer)
		}
	}
	for peer, password := range passwords {
		if password == l.passwords[peer] {
			continue
		}
		if fault := tcp.SetMD5Key(l.Listener, peer, password); fault != nil {
			err = cmp.Or(err, fault)
		} else {
			l.passwords[peer] = password
		}
	}
	return err
}

// sharePort makes room for a listener beside ours, and reports whether it must be
// shared too. The global listeners are shared only once a VRF needs it, so that
// a second daemon on their port fails to start.
func (s *Speaker) sharePort(at endpoint) (shared bool, err error) {
	if at.link != 0 {
		for _, l := range s.instances[global].listeners {
			err = errors.Join(err, tcp.ReusePort(l.Listener))
		}
		return true, err
	}
	for name, in := range s.instances {
		shared = shared || name != global && len(in.listeners) > 0
	}
	return shared, nil
}

func (in *instance) accept(l net.Listener, link int) {
	for failing := false; ; {
		conn, err := l.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil:
			in.speaker.runEvent(func() { in.handleIncoming(conn, link) })
		case !failing:
			in.log.Error("cannot accept BGP connections", "cause", err)
		}
		failing = err != nil
		if failing {
			time.Sleep(100 * time.Millisecond) // out of descriptors, as a rule
		}
	}
}

// handleIncoming hands a connection to its neighbor. An unknown peer is told nothing.
func (in *instance) handleIncoming(conn net.Conn, link int) {
	from, to := addrOf(conn.RemoteAddr()), addrOf(conn.LocalAddr())
	if isLinkLocal(from) {
		from = from.WithZone(in.portName(link))
	}
	unpin := in.pin(from)
	defer unpin()
	n := in.neighbors[from]
	if n == nil {
		n = in.admit(from)
	}
	if n == nil || !n.wantsSession() || isLinkLocal(from) && link == 0 || n.params.socket.Link != link {
		in.log.Debug("refused a BGP connection: no such neighbor is enabled", "from", from)
		conn.Close()
		return
	}
	err := tcp.Secure(conn, from, n.params.socket)
	if local := n.params.localAddress; local.IsValid() && local != to {
		err = fmt.Errorf("it connected to %v, but local-address is %v", to, local)
	}
	if err != nil {
		n.logFailure(err)
		conn.Close()
		return
	}
	n.connected(conn, inbound)
}

// portName returns the name of the VRF's port that has an index, if there is one.
func (in *instance) portName(index int) string {
	for _, p := range in.speaker.attachments[in.config.Name].Ports {
		if p.Index == index {
			return p.Name
		}
	}
	return ""
}

// addrOf leaves out the zone, which package net takes from a cache that may be out of date.
func addrOf(a net.Addr) netip.Addr {
	tcp, _ := a.(*net.TCPAddr)
	return tcp.AddrPort().Addr().Unmap().WithZone("")
}
