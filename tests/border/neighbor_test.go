package border

import (
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const attributeCode = 253

// A neighbor is a scripted border PE, on GoBGP's codec. It is port "p" of 192.0.2.2.
type neighbor struct {
	t    *testing.T
	host *lab.Host
	link lab.BorderEnd
	conn net.Conn
}

// withNeighbor starts a passive border with the VLANs 100 to 199, and connects to it.
func withNeighbor(t *testing.T) (*border, *neighbor) {
	a, far := newPair(t, newLab(t), lab.Veth)
	config := role("PASSIVE", 100, 199)
	config["allow-unauthenticated"], config["peer-system-id"], config["peer-port-id"] = true, "192.0.2.2", "p"
	a.start(a.link.Declare(far.as(), config), a.vrfs("red", "blue"))
	a.set(lab.Delete(lab.NeighborPath(a.link.Peer) + "/config/auth-password"))
	n := &neighbor{t: t, host: far.node.Host, link: far.link}
	n.connect()
	a.awaitLink(want{"up": true, "discovery": "MANUAL"})
	return a, n
}

func (n *neighbor) connect() {
	rig.Eventually(n.t, func() error {
		conn, err := n.host.Dial(rig.Context(n.t), netip.AddrPortFrom(n.link.Peer, bgp.BGP_PORT))
		if err != nil {
			return err
		}
		n.t.Cleanup(func() { conn.Close() })
		n.conn = conn
		rig.Must(n.t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
		_, err = n.read()
		return err
	})
	capabilities := bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{
		bgp.NewCapMultiProtocol(bgp.RF_IPv4_VPN), bgp.NewCapFourOctetASNumber(65002),
	})
	n.send(bgp.NewBGPOpenMessage(65002, 0, "192.0.2.2", []bgp.OptionParameterInterface{capabilities}))
	n.send(bgp.NewBGPKeepAliveMessage())
}

func (n *neighbor) endOfRIB() { n.send(bgp.NewEndOfRib(bgp.RF_IPv4_VPN)) }

func (n *neighbor) send(m *bgp.BGPMessage) {
	n.t.Helper()
	b, err := m.Serialize()
	rig.Must(n.t, err)
	_, err = n.conn.Write(b)
	rig.Must(n.t, err)
}

func (n *neighbor) read() (*bgp.BGPMessage, error) {
	b := make([]byte, bgp.BGP_HEADER_LENGTH, bgp.BGP_MAX_MESSAGE_LENGTH)
	if _, err := io.ReadFull(n.conn, b); err != nil {
		return nil, err
	}
	b = b[:binary.BigEndian.Uint16(b[16:])]
	if _, err := io.ReadFull(n.conn, b[bgp.BGP_HEADER_LENGTH:]); err != nil {
		return nil, err
	}
	return bgp.ParseBGPMessage(b)
}

// await reads up to a message that is wanted.
func (n *neighbor) await(wanted func(bgp.BGPBody) bool) {
	n.t.Helper()
	for {
		m, err := n.read()
		rig.Must(n.t, err)
		if wanted(m.Body) {
			return
		}
	}
}

// offer is the value of the attribute for one of the neighbor's VLANs.
func offer(vlan uint16) []byte {
	return binary.BigEndian.AppendUint16([]byte{0, 1, 4, 192, 0, 2, 2, 1, 'p', 4, 0x81, 0}, vlan)
}

func subnet(n uint8) netip.Prefix { return lab.Subnet(n).Prefix(lab.IPv4) }

// announce sends a subnet with the route targets of some VRFs, and with the attribute unless that is nil.
func (n *neighbor) announce(p netip.Prefix, attribute []byte, vrfs ...string) {
	var targets []bgp.ExtendedCommunityInterface
	for _, vrf := range vrfs {
		target := bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 65000, uint32(numbers[vrf]), true)
		targets = append(targets, target)
	}
	rd := bgp.NewRouteDistinguisherTwoOctetAS(65002, 1)
	nlri := bgp.NewLabeledVPNIPAddrPrefix(uint8(p.Bits()), p.Addr().String(), *bgp.NewMPLSLabelStack(99), rd)
	sequence := bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, []uint32{65002})
	attributes := []bgp.PathAttributeInterface{
		bgp.NewPathAttributeOrigin(0),
		bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{sequence}),
		bgp.NewPathAttributeMpReachNLRI(n.link.Address.String(), []bgp.AddrPrefixInterface{nlri}),
		bgp.NewPathAttributeExtendedCommunities(targets),
	}
	if attribute != nil {
		const flags = bgp.BGP_ATTR_FLAG_OPTIONAL | bgp.BGP_ATTR_FLAG_TRANSITIVE
		attributes = append(attributes, bgp.NewPathAttributeUnknown(flags, attributeCode, attribute))
	}
	n.send(bgp.NewBGPUpdateMessage(nil, attributes, nil))
}

// attributeOf returns the whole interconnect attribute of an UPDATE, or nil.
func attributeOf(body bgp.BGPBody) []byte {
	if u, ok := body.(*bgp.BGPUpdate); ok {
		isInterconnect := func(a bgp.PathAttributeInterface) bool { return a.GetType() == attributeCode }
		if i := slices.IndexFunc(u.PathAttributes, isInterconnect); i >= 0 {
			b, _ := u.PathAttributes[i].Serialize() // it was parsed a moment ago
			return b
		}
	}
	return nil
}
