package guest

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const wireGuardRecipe = "Two PEs over WireGuard"

var redForwarding = lab.InstancePath(rig.Red) + "/forwarding/state"

// An encrypted is the two hosts of the edge as PEs, with a tally of what crosses the router between them.
type encrypted struct {
	*edge
	pes       [2]rig.PE
	variables [2]string // of the recipe, as a script

	mu    sync.Mutex
	tally map[string]int // by kindOf
}

func (e *edge) testEncryptedCore(t *testing.T) {
	c := &encrypted{edge: e, tally: map[string]int{}}
	for _, h := range e.hosts {
		h.cable.In.Observe(c.count)
	}
	c.followRecipe(t)
	runSteps(t,
		step{"WireGuard", c.testWireGuard},
		step{"XFRMInterface", c.testXFRMInterface},
		step{"IPsecPolicy", c.testIPsecPolicy},
	)
}

func (c *encrypted) followRecipe(t *testing.T) {
	t.Helper()
	steps := recipe(t, wireGuardRecipe, 3)
	rows := regexp.MustCompile(`(?m)^\| (\d) \| (\S+) \| (\S+) \| (\S+) \|$`).
		FindAllStringSubmatch(section(t, wireGuardRecipe), -1)
	if len(rows) != len(c.hosts) {
		t.Fatalf("the recipe's table has %d rows", len(rows))
	}
	c.guest.run(t, "", "modprobe wireguard")
	var keys [2]string
	for i, h := range c.hosts {
		keys[i] = strings.TrimSpace(h.run(t, steps[0]))
	}
	for i, h := range c.hosts {
		c.variables[i] = fmt.Sprintf("N=%s SELF=%s PEER=%s ENDPOINT=%s PEER_KEY=%s OUTSIDE=%s GATEWAY=%s\n",
			rows[i][1], rows[i][2], rows[i][3], rows[i][4], keys[1-i], h.outside, h.outside.Prev())
		h.run(t, c.variables[i]+steps[1])
		h.start(t, c.variables[i]+steps[2])
	}
	for i, h := range c.hosts {
		h.awaitLog(t, "vtpe is running")
		c.pes[i] = rig.PE{Router: h.connect(t, netip.MustParseAddr(rows[i][2])), Site: h.site}
	}
}

// onBoth runs a script on each host, with its variables.
func (c *encrypted) onBoth(t *testing.T, script string) {
	t.Helper()
	for i, h := range c.hosts {
		h.run(t, c.variables[i]+script)
	}
}

// kindOf says what a frame between the hosts is, or nothing for their neighbor discovery and the test's gNMI.
func kindOf(f lab.Frame) string {
	const ethernet, wireGuardPort, bgpPort = 14, 51820, 179
	const unreachable, quotedProtocol = 3, 20 + 8 + 9
	if binary.BigEndian.Uint16(f.Bytes[12:]) == unix.ETH_P_ARP || f.To.IsMulticast() {
		return ""
	}
	if !f.To.Is4() {
		return "not IPv4"
	}
	ip := f.Bytes[ethernet:]
	protocol, fragment := ip[9], binary.BigEndian.Uint16(ip[6:])&0x3fff != 0
	ports := []uint16{binary.BigEndian.Uint16(ip[20:]), binary.BigEndian.Uint16(ip[22:])}
	switch {
	case fragment:
		return "fragment"
	case protocol == unix.IPPROTO_ESP:
		return "ESP"
	case protocol == unix.IPPROTO_UDP && slices.Contains(ports, wireGuardPort):
		return "WireGuard"
	case protocol == unix.IPPROTO_TCP && slices.Contains(ports, bgpPort):
		return "BGP"
	case protocol == unix.IPPROTO_TCP && slices.Contains(ports, relayPort):
		return ""
	case protocol == unix.IPPROTO_ICMP && ip[20] == unreachable && ip[quotedProtocol] == unix.IPPROTO_UDP:
		return "WireGuard" // whose port is closed while wg0 is down
	}
	return fmt.Sprintf("protocol %d from %s to %s", protocol, f.From, f.To)
}

func (c *encrypted) count(f lab.Frame, _ int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tally[kindOf(f)]++
}

// checkTally wants, since the last call, some frames of the first kind and none but of those given.
func (c *encrypted) checkTally(t *testing.T, kinds ...string) {
	t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tally[kinds[0]] == 0 {
		t.Errorf("no %s crossed the router", kinds[0])
	}
	for kind, count := range c.tally {
		if kind != "" && !slices.Contains(kinds, kind) {
			t.Errorf("%d frames crossed the router that are %s, and not %v", count, kind, kinds)
		}
	}
	clear(c.tally)
}

func (c *encrypted) testWireGuard(t *testing.T) {
	a, b := c.pes[0], c.pes[1]
	reach(t, a.Site, b.Site)
	c.checkLoss(t)
	rig.Transfer(t, a.Site, b.Site)
	const mtu = 1388
	if !strings.Contains(section(t, wireGuardRecipe), "1,388") {
		t.Errorf("the manual does not give the MTU, %d", mtu)
	}
	c.checkSizes(t, mtu)

	c.onBoth(t, "ip link set wg0 down")
	c.checkDropped(t, "dropped-pkts")
	c.checkTally(t, "WireGuard")
}

// checkLoss has the cable drop some of a stream's packets, which it can tell only by their length.
func (c *encrypted) checkLoss(t *testing.T) {
	t.Helper()
	const sent, lost, payload = 100, 17, 800
	const forward, backward = "loss/state/forward-lost-pkts", "loss/state/backward-lost-pkts"
	a, b := c.pes[0], c.pes[1]
	for _, ends := range [][2]rig.PE{{a, b}, {b, a}} {
		ends[0].Set(t, lab.Update(lab.InstancePath(rig.Red)+"/vt/pm/config/interval-ms", 200))
		ends[0].Await(t, rig.Tunnel(ends[1]), rig.Want{"state/up": true, "pm/state/responding": true, forward: 0})
	}
	left, wire := lost, c.hosts[0].cable.In
	wire.Drop(func(f lab.Frame) bool {
		if left == 0 || kindOf(f) != "WireGuard" || len(f.Bytes) < payload {
			return false
		}
		left--
		return true
	})
	defer wire.Drop(nil)
	s := newStream(t, a.Site, b.Site.Addr(lab.IPv4), lab.Shape{Payload: payload})
	rig.Must(t, s.Send(sent))
	awaitArrivals(t, b.Site, s, sent-lost)
	a.Await(t, rig.Tunnel(b), rig.Want{forward: lost, backward: 0, "loss/state/forward-sent-pkts": rig.AtLeast(sent)})
	b.Await(t, rig.Tunnel(a), rig.Want{forward: 0, backward: lost, "loss/state/backward-sent-pkts": rig.AtLeast(sent)})
}

// checkSizes sends a packet of the MTU, one a byte longer, and a datagram in fragments.
func (c *encrypted) checkSizes(t *testing.T, mtu int) {
	t.Helper()
	a, b := c.pes[0], c.pes[1]
	a.Await(t, fmt.Sprintf("/transport/peers/peer[address=%s]/state", b.Address), rig.Want{"mtu": mtu})
	for family, headers := range map[lab.Family]int{lab.IPv4: 28, lab.IPv6: 48} {
		send := func(shape lab.Shape) *lab.Stream {
			s := newStream(t, a.Site, b.Site.Addr(family), shape)
			rig.Must(t, s.Send(1))
			return s
		}
		long := send(lab.Shape{Payload: mtu + 1 - headers, Probe: true})
		rig.Eventually(t, func() error {
			if refusal, _ := long.NextICMPError(); refusal.MTU != mtu {
				return fmt.Errorf("the refusal of a long %s packet is %+v, want MTU %d", family, refusal, mtu)
			}
			return nil
		})
		awaitArrivals(t, b.Site, send(lab.Shape{Payload: mtu - headers, Probe: true}), 1)
		// The PE cuts the site's IPv4 fragments again. For IPv6 the site has learned the MTU.
		awaitArrivals(t, b.Site, send(lab.Shape{Payload: 5000, Fragmentable: family == lab.IPv4}), 1)
	}
}

// checkDropped wants the first PE to count all of a stream as dropped in its VRF.
func (c *encrypted) checkDropped(t *testing.T, counter string) {
	t.Helper()
	const count = 20
	a := c.pes[0]
	before := a.Number(t, redForwarding, counter)
	s := newStream(t, a.Site, c.pes[1].Site.Addr(lab.IPv4), lab.Shape{})
	rig.Must(t, s.Send(count))
	a.Await(t, redForwarding, rig.Want{counter: rig.AtLeast(before + count)})
	awaitArrivals(t, c.pes[1].Site, s, 0)
}

// associations defines a function that adds an SA each way between two addresses, with further arguments.
const associations = `
KEY="aead rfc4106(gcm(aes)) 0x000102030405060708090a0b0c0d0e0f10111213 128"
associate() {
	near=$1 far=$2 spi=$3
	shift 3
	ip xfrm state add src $near dst $far proto esp spi $((spi + N)) $KEY "$@"
	ip xfrm state add src $far dst $near proto esp spi $((spi + 3 - N)) $KEY "$@"
}
`

func (c *encrypted) testXFRMInterface(t *testing.T) {
	// The guest loads no module by itself, so the daemons have started on a kernel without IPsec.
	c.guest.run(t, "", "modprobe -a xfrm_user xfrm_interface esp4 gcm ghash-generic seqiv")
	c.onBoth(t, associations+`
associate $OUTSIDE $ENDPOINT 1000 mode tunnel if_id 7
ip -batch - <<END
xfrm policy add src 0/0 dst 0/0 dir out if_id 7 tmpl src $OUTSIDE dst $ENDPOINT proto esp mode tunnel
xfrm policy add src 0/0 dst 0/0 dir in if_id 7 tmpl src $ENDPOINT dst $OUTSIDE proto esp mode tunnel
link add xfrm0 mtu 1400 up type xfrm dev eth1 if_id 7
route replace $PEER dev xfrm0 src $SELF
END`)
	for _, pe := range c.pes {
		pe.Set(t, lab.Replace("/transport/config/core-interfaces", []string{"xfrm0"}))
	}
	rig.Transfer(t, c.pes[0].Site, c.pes[1].Site)
	c.checkSizes(t, 1400-32)
	c.checkTally(t, "ESP")
}

// testIPsecPolicy moves the tunnels to eth1, where a policy wants GRE encrypted.
func (c *encrypted) testIPsecPolicy(t *testing.T) {
	for i, pe := range c.pes {
		rig.Must(t, c.router.Route(netip.PrefixFrom(pe.Address, 32), c.hosts[i].outside, netip.Addr{}))
		pe.Set(t, lab.Replace("/transport/config/core-interfaces", []string{"xfrm0", "eth1"}))
	}
	c.onBoth(t, associations+`
associate $SELF $PEER 2000 mode transport
for protocol in 47 1; do # GRE and ICMP
	ip xfrm policy add src $SELF dst $PEER proto $protocol dir out tmpl proto esp mode transport
	ip xfrm policy add src $PEER dst $SELF proto $protocol dir in tmpl proto esp mode transport
done`)
	for i, pe := range c.pes { // until the datapath has heard of the policy
		s := newStream(t, pe.Site, c.pes[1-i].Site.Addr(lab.IPv4), lab.Shape{})
		rig.Eventually(t, func() error {
			rig.Must(t, s.Send(1))
			return rig.Want{"drops/ipsec-policy": rig.AtLeast(1)}.Check(pe.Read(t, redForwarding))
		})
	}

	c.onBoth(t, "ip route replace $PEER via $GATEWAY src $SELF; ip link delete xfrm0")
	c.checkDropped(t, "drops/ipsec-policy")
	c.hosts[0].run(t, c.variables[0]+"ping -c 1 -W 60 $PEER") // the SAs work
	problem := fmt.Sprintf("/system/host-problems/problem[kind=ipsec-policy][subject=%s/32]", c.pes[1].Address)
	c.pes[0].Await(t, problem, rig.Want{"state/cuts-off": true})
	c.checkTally(t, "ESP", "BGP")
}
