package tests

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// What the tests of a customer's LAN share.

// open sets the services of the VRF's port.
func (v *vrf) open(services ...string) lab.Edit {
	path := fmt.Sprintf("%s/interfaces/interface[id=%s]/host-services/config/open", v.path(), v.Name)
	if len(services) == 0 {
		return lab.Delete(path)
	}
	return lab.Update(path, services)
}

// routeAllToCore gives a node default routes, by which anything that strays from a VRF shows on its wire.
func (p *node) routeAllToCore() {
	p.net.Helper()
	p.net.must(p.Sysctl("net/ipv4/ip_forward", "1"))
	p.run("ip", "route", "add", "default", "via", "198.51.100."+fmt.Sprint(2*p.Number()))
	p.run("ip", "-6", "address", "add", "2001:db8:c001::1/64", "dev", lab.CoreInterface, "nodad")
	p.run("ip", "-6", "route", "add", "default", "via", "fe80::1", "dev", lab.CoreInterface)
	p.run("ip", "-6", "neighbor", "add", "fe80::1", "lladdr", "02:00:00:00:00:01", "dev", lab.CoreInterface)
	p.Out.Record()
}

// checkNothingStrayed wants nothing of a customer's LAN to have left for the core outside a tunnel.
func (p *node) checkNothingStrayed() {
	p.net.Helper()
	customers := []netip.Prefix{netip.MustParsePrefix("198.18.0.0/16"), netip.MustParsePrefix("2001:db8::/36")}
	isCustomers := func(a netip.Addr) bool { return customers[0].Contains(a) || customers[1].Contains(a) }
	for _, f := range p.Out.Recorded(func(f lab.Frame) bool { return f.Labels == nil }) {
		if isCustomers(f.From) || isCustomers(f.To) || isCustomers(arpSender(f)) || isLANProtocol(f) {
			p.net.Errorf("%s sent into the core, from %v to %v: % x", p.Name, f.From, f.To, f.Bytes)
		}
	}
}

func arpSender(f lab.Frame) (a netip.Addr) {
	if len(f.Bytes) >= 32 && binary.BigEndian.Uint16(f.Bytes[12:]) == unix.ETH_P_ARP {
		return netip.AddrFrom4([4]byte(f.Bytes[28:]))
	}
	return a
}

// isLANProtocol picks any UDP, VRRP, and router advertisements. The core has none while tunnels are GRE.
func isLANProtocol(f lab.Frame) bool {
	const vrrp, routerAdvertisement = 112, 134
	if !f.From.IsValid() {
		return false
	}
	protocol := f.Bytes[23]
	if f.From.Is6() {
		protocol = f.Bytes[20]
	}
	return protocol == unix.IPPROTO_UDP || protocol == vrrp ||
		protocol == unix.IPPROTO_ICMPV6 && f.Bytes[54] == routerAdvertisement
}

// A program is someone else's daemon, whose output the test reads.
type program struct {
	*lab.Process
	net *network
	log string
}

func (n *network) spawn(h *lab.Host, name string, args ...string) *program {
	n.Helper()
	labtest.NeedTool(n, name)
	log, err := os.Create(filepath.Join(n.TempDir(), name))
	n.must(err)
	defer log.Close()
	cmd := exec.Command(name, args...)
	cmd.Stdout, cmd.Stderr = log, log
	process, err := h.Spawn(cmd)
	n.must(err)
	p := &program{process, n, log.Name()}
	n.Cleanup(func() {
		if n.Failed() {
			n.Logf("output of %s on %s:\n%s", name, h.Name, p.output())
		}
	})
	return p
}

func (p *program) output() string {
	text, _ := os.ReadFile(p.log) // an error shows as a wait that fails
	return string(text)
}

// await waits until the program has printed the text, at least so many times.
func (p *program) await(text string, times int) {
	p.net.Helper()
	p.net.eventually(func() error {
		if got := strings.Count(p.output(), text); got < times {
			return fmt.Errorf("%s has printed %q %d times, want %d", filepath.Base(p.log), text, got, times)
		}
		return nil
	})
}

func (p *program) checkNever(text string) {
	p.net.Helper()
	if strings.Contains(p.output(), text) {
		p.net.Errorf("%s has printed %q", filepath.Base(p.log), text)
	}
}

// ip runs the ip command in a host.
func (n *network) ip(h *lab.Host, format string, args ...any) string {
	n.Helper()
	out, err := h.Run("ip", strings.Fields(fmt.Sprintf(format, args...))...)
	n.must(err)
	return out
}

// awaitIP waits until the ip command prints the text, or does not.
func (n *network) awaitIP(h *lab.Host, command, text string, printed bool) {
	n.Helper()
	n.eventually(func() error {
		if out := n.ip(h, "%s", command); strings.Contains(out, text) != printed {
			return fmt.Errorf("on %s, `ip %s` prints %q; want %q in it: %t", h.Name, command, out, text, printed)
		}
		return nil
	})
}

// refuses checks that send makes the VRF drop at least count packets as not permitted.
func (v *vrf) refuses(count int, send func()) {
	v.net.Helper()
	const reason = "not-permitted"
	path := v.path() + "/forwarding/state/drops"
	before := v.pe.number(path, reason)
	send()
	v.pe.await(path, want{reason: rig.AtLeast(before + uint64(count))})
}

// stackedProblem returns the path of the problem that names an interface on a port.
func stackedProblem(name string) string {
	return fmt.Sprintf("/system/host-problems/problem[kind=stacked-interface][subject=%s]/state", name)
}
