package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// dnsmasq runs with the settings that the manual asks for, and these.
func (n *network) dnsmasq(h *lab.Host, settings ...string) *program {
	n.Helper()
	args := []string{
		"--no-daemon", "--conf-file=/dev/null", "--dhcp-leasefile=" + filepath.Join(n.TempDir(), "leases"),
		"--bind-interfaces", "--port=0", "--no-ping",
	}
	for _, s := range settings {
		args = append(args, "--"+s)
	}
	p := n.spawn(h, "dnsmasq", args...)
	p.await("dnsmasq-dhcp: DHCP", 1)
	return p
}

// pool returns dnsmasq's settings for one address of each family in subnet 1.
func pool(host int) []string {
	return []string{
		fmt.Sprintf("dhcp-range=198.18.1.%[1]d,198.18.1.%[1]d,255.255.255.0", host),
		fmt.Sprintf("dhcp-range=2001:db8:1::%[1]d,2001:db8:1::%[1]d,slaac,64", host),
	}
}

// dhcpClients starts busybox's client for IPv4, which adds its address, and ISC's for IPv6, which only prints it.
func (v *vrf) dhcpClients() (ipv4, ipv6 *program) {
	n := v.net
	n.Helper()
	script := filepath.Join(n.lab.Dir, "udhcpc.sh")
	n.awaitIP(v.site.Host, "-6 address show dev eth0 scope link -tentative", "fe80::", true)
	n.ip(v.site.Host, "-4 address flush dev eth0")
	ipv4 = n.spawn(v.site.Host, "busybox", "udhcpc", "-f", "-i", lab.SiteInterface, "-T", "30", "-s", script)
	ipv6 = n.spawn(v.site.Host, "dhclient",
		"-6", "-d", "-v", "--no-pid", "-lf", "/dev/null", "-sf", "/bin/true", lab.SiteInterface)
	return ipv4, ipv6
}

const udhcpcScript = `#!/bin/sh
if [ "$1" = bound ]; then ip address add "$ip/$mask" dev "$interface"; fi
echo "$1 to $ip"
`

// solicitRouters has the site's kernel start IPv6 anew, which solicits a router.
func (v *vrf) solicitRouters() {
	v.net.Helper()
	for _, setting := range [][2]string{
		{"router_solicitation_delay", "0"}, {"router_solicitation_interval", "1"}, {"accept_ra", "2"},
		{"disable_ipv6", "1"}, {"disable_ipv6", "0"},
	} {
		v.net.must(v.site.Sysctl("net/ipv6/conf/eth0/"+setting[0], setting[1]))
	}
}

// udpSocket opens a socket that may share its port and broadcast, and is bound to the interface, if one is named.
func (n *network) udpSocket(h *lab.Host, network, iface string, port int) (conn *net.UDPConn) {
	n.Helper()
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) {
			n.must(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
			n.must(unix.BindToDevice(int(fd), iface))
		})
	}}
	n.must(h.Do(func() error {
		c, err := config.ListenPacket(context.Background(), network, fmt.Sprint(":", port))
		conn, _ = c.(*net.UDPConn)
		return err
	}))
	n.Cleanup(func() { conn.Close() })
	return conn
}

// checkSilent wants no datagram to be waiting at the sockets, and closes them.
func (n *network) checkSilent(sockets ...*net.UDPConn) {
	n.Helper()
	for _, c := range sockets {
		n.must(c.SetReadDeadline(time.Now().Add(10 * time.Millisecond)))
		if _, from, err := c.ReadFrom(make([]byte, 1)); err == nil {
			n.Errorf("the host's socket at %v heard from %v", c.LocalAddr(), from)
		}
		n.must(c.Close())
	}
}

// refusesUDP checks that the PE drops a datagram from the site to each destination.
func (v *vrf) refusesUDP(message []byte, destinations ...string) {
	v.net.Helper()
	conn := v.net.udpSocket(v.site.Host, "udp", lab.SiteInterface, 0)
	for _, to := range destinations {
		v.refuses(1, func() {
			_, err := conn.WriteToUDPAddrPort(message, netip.MustParseAddrPort(to))
			v.net.must(err)
		})
	}
}

func TestAPortIsOpenedToDHCPAndRouterAdvertisements(t *testing.T) {
	n := newNetwork(t)
	labtest.NeedTool(n, "nft")
	pe1, pe2 := n.twoPEs(lab.Relayed)
	// All three have the same subnet. Green's server is at its other site.
	red, blue := pe1.addVRF("red", redTarget), pe1.addVRF("blue", blueTarget)
	green, farGreen := pe1.addVRF("green", "65000:3"), pe2.addVRF("green", "65000:3")
	n.must(os.WriteFile(filepath.Join(n.lab.Dir, "udhcpc.sh"), []byte(udhcpcScript), 0o700))
	n.must(pe1.Sysctl("net/ipv4/conf/all/rp_filter", "1"))
	red.Static = map[netip.Prefix]string{}
	for family, far := range behind {
		red.Static[far.network] = red.site.Addr(family).String()
	}
	n.start()
	connect(green, farGreen)
	pe1.routeAllToCore()

	// A port that is open to a server is closed to a socket that is not bound to it, and to any other UDP port.
	request, toServers := []byte{1}, []string{"255.255.255.255:67", "198.18.1.1:67", "[ff02::1:2]:547"}
	others := []*net.UDPConn{
		n.udpSocket(pe1.Host, "udp4", "", 67), n.udpSocket(pe1.Host, "udp6", "", 547),
		n.udpSocket(pe1.Host, "udp4", "green", 67), n.udpSocket(pe1.Host, "udp6", "green", 547),
		n.udpSocket(pe1.Host, "udp", "red", 53),
	}
	pe1.set(red.open("DHCPV4", "DHCPV6"), green.open("VRRP", "ROUTER_ADVERTISEMENT"))
	red.refusesUDP(request, toServers...)
	red.refusesUDP(request, "255.255.255.255:53", "198.18.1.1:53", "[2001:db8:1::1]:53", "[ff02::1]:53")
	green.refusesUDP(request, toServers...)

	red.checkRepliesFollowRoutes()

	// Blue's daemon runs, but its port is closed.
	servers := map[*vrf]*program{}
	for v, host := range map[*vrf]int{red: 100, blue: 200} {
		servers[v] = n.dnsmasq(pe1.Host, append(pool(host), "interface="+v.Name, "enable-ra")...)
	}
	blue.refusesUDP(request, toServers...)
	red.refusesUDP(request, "[2001:db8:1::1]:547") // a client that is not link-local
	for _, v := range []*vrf{red, blue} {
		v.solicitRouters()
		n.eventually(v.solicited)
	}
	blue4, blue6 := blue.dhcpClients()
	red4, red6 := red.dhcpClients()
	red.awaitLeases(red4, red6, 100)
	blue4.await("discover", 1)
	blue6.await("Solicit on", 1)
	blue4.Kill()
	blue6.Kill()
	servers[blue].checkNever("DHCPDISCOVER")
	servers[blue].checkNever("DHCPSOLICIT")
	for _, server := range servers {
		server.checkNever("RTR-SOLICIT")
	}

	pe1.set(blue.open("DHCPV4", "DHCPV6", "ROUTER_ADVERTISEMENT"))
	blue4, blue6 = blue.dhcpClients()
	blue.awaitLeases(blue4, blue6, 200)
	blue6.Kill()
	blue.solicitRouters()
	servers[blue].await("RTR-SOLICIT(blue)", 1)
	n.awaitIP(blue.site.Host, "-6 address show dev eth0 dynamic", "2001:db8:1:", true)
	n.awaitIP(blue.site.Host, "-6 route show default", "proto ra", true)
	servers[red].checkNever("(blue)")
	servers[blue].checkNever("(red)")
	n.checkSilent(others...)
	pe1.await("/transport/state/drops", want{"malformed": 0}) // the host hears its own advertisements

	for _, p := range []*program{servers[red], servers[blue], red4, red6, blue4} {
		p.Kill()
	}
	green.checkRelay(farGreen)
	pe1.checkNothingStrayed()
}

// checkRepliesFollowRoutes has a socket that is bound to the port send beyond the LAN, as a server
// does to a customer's own relay agent.
func (v *vrf) checkRepliesFollowRoutes() {
	n := v.net
	n.Helper()
	const port = 6700
	n.must(v.site.Sysctl("net/ipv4/conf/eth0/arp_ignore", "1")) // like a router
	server, relay := n.udpSocket(v.pe.Host, "udp", v.Name, 0), n.udpSocket(v.site.Host, "udp", "", port)
	for _, far := range behind {
		n.must(v.site.Up("lo", far.host)) // which takes a moment to work
		n.eventually(func() error {
			message := far.host.Addr().AsSlice()
			_, err := server.WriteToUDPAddrPort(message, netip.AddrPortFrom(far.host.Addr(), port))
			n.must(err, relay.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
			if size, err := relay.Read(make([]byte, 16)); size != len(message) {
				return errors.Join(err, fmt.Errorf("nothing from the PE reaches %v", far.host.Addr()))
			}
			return nil
		})
	}
}

// solicited reports whether the site's kernel has sent a router solicitation.
func (v *vrf) solicited() error {
	out, err := v.site.Run("awk", "/^Icmp6OutRouterSolicits/ { print $2 }", "/proc/net/snmp6")
	if err == nil && strings.TrimSpace(out) == "0" {
		return fmt.Errorf("%s has solicited no router", v.site.Name)
	}
	return err
}

// awaitLeases waits until the clients have the addresses of this host, and the IPv4 one is renewed by unicast.
func (v *vrf) awaitLeases(ipv4, ipv6 *program, host int) {
	v.net.Helper()
	ipv4.await(fmt.Sprint("bound to 198.18.1.", host), 1)
	v.checkRenewal(ipv4)
	ipv6.await("Bound to lease", 1)
	ipv6.await(fmt.Sprint("IAADDR 2001:db8:1::", host), 1)
}

// checkRenewal has the client renew its lease by unicast. It looks for the server's answer itself,
// because busybox misses one that comes before it has closed the socket that sent the request.
func (v *vrf) checkRenewal(client *program) {
	n := v.net
	n.Helper()
	var conn net.PacketConn
	n.must(v.site.Do(func() (err error) {
		conn, err = net.ListenPacket("ip4:udp", "0.0.0.0")
		return err
	}))
	defer conn.Close()
	n.must(conn.SetReadDeadline(time.Now().Add(rig.Patience)), client.Signal(syscall.SIGUSR1))
	client.await("sending renew to server 198.18.1.1", 1)

	datagram := make([]byte, siteMTU)
	size, from, err := conn.ReadFrom(datagram)
	n.must(err)
	const optionsAt, ack = 8 + 240, "\x35\x01\x05"
	if from.String() != "198.18.1.1" || size < optionsAt || !bytes.HasPrefix(datagram[optionsAt:size], []byte(ack)) {
		n.Errorf("%s has from %v % x, want DHCPACK from its gateway", v.site.Name, from, datagram[:size])
	}
	client.checkNever("broadcasting renew")
}

// relayRules are the manual's. They take the VRF's table.
const relayRules = `table inet relay {
	chain output {
		type route hook output priority mangle
		oifname core udp sport 67 ip saddr set 198.18.1.1 meta mark set %[1]d
		oifname core udp sport 547 ip6 saddr set 2001:db8:1::1 meta mark set %[1]d
	}
}`

// checkRelay has the site take its leases from a server at far's, by a relay agent on the PE.
func (v *vrf) checkRelay(far *vrf) {
	n, pe := v.net, v.pe
	n.Helper()
	n.dnsmasq(far.site.Host, append(pool(150), "interface=eth0")...)
	pe.run("nft", fmt.Sprintf(relayRules, pe.number(v.path()+"/state", "table-id")))
	n.dnsmasq(pe.Host, "interface="+v.Name,
		"dhcp-relay=198.18.1.1,"+far.site.Addr(lab.IPv4).String(),
		"dhcp-relay=2001:db8:1::1,"+far.site.Addr(lab.IPv6).String())

	reply := func(relay string) []byte {
		message := make([]byte, 300)
		message[0] = 2
		copy(message[24:], netip.MustParseAddr(relay).AsSlice())
		return message
	}
	fromFar := n.udpSocket(far.site.Host, "udp4", "", 0)
	refusesReply := func(relay string) {
		v.refuses(1, func() {
			_, err := fromFar.WriteToUDPAddrPort(reply(relay), netip.MustParseAddrPort("198.18.1.1:67"))
			n.must(err)
		})
	}
	refusesReply("198.18.1.1")
	pe.set(v.open("DHCPV4_RELAY", "DHCPV6_RELAY"))
	refusesReply("198.18.7.1") // which might be another VRF's

	ipv4, ipv6 := v.dhcpClients()
	ipv4.await("bound to 198.18.1.150", 1)
	ipv6.await("IAADDR 2001:db8:1::150", 1)
	ipv6.await("Bound to lease", 1)
}
