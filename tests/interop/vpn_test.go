package interop

import (
	"fmt"
	"maps"
	"net/netip"
	"testing"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// Every stock reflector is 192.0.2.100, and has a site of the customer itself.
const (
	stockNumber = 100
	stockLabel  = 4242
)

// A vpn is two PEs whose VPN routes go through a stock reflector, and their VT
// routes through ours.
type vpn struct {
	stock    stock
	table    vpnTable
	lab      *lab.Lab
	wire     *lab.Wire // from pe1 to the core
	pe1, pe2 rig.PE
}

func TestStockReflector(t *testing.T) {
	forEachStock(t, func(t *testing.T, s stock) {
		v := newVPN(t, s)
		t.Run("LearnsOurRoutes", v.testLearnsOurRoutes)
		t.Run("ItsOwnRoutesAreUsed", v.testItsOwnRoutesAreUsed)
		t.Run("MeasurementWorks", func(t *testing.T) {
			rig.Transfer(t, v.pe1.Site, v.pe2.Site)
			rig.Measure(t, v.pe1, v.pe2, v.wire)
		})
		t.Run("PassesOnTheTunnelAddressPrefix", v.testTunnelAddressPrefix)
		t.Run("AnotherCustomerComesAndGoes", v.testAnotherCustomer)
		for _, pe := range []rig.PE{v.pe1, v.pe2} {
			reflector := lab.NeighborPath(lab.Address(stockNumber))
			pe.CheckFirstSession(t, reflector)
			pe.Await(t, reflector, rig.Want{rig.Family(rig.RTConstraint) + "active": s.rtConstraint})
		}
	})
}

func newVPN(t *testing.T, s stock) *vpn {
	l := rig.NewLab(t, vtpe)
	node1, node2 := rig.AddNode(t, l, 1, lab.Relayed), rig.AddNode(t, l, 2, lab.Veth)
	theirs, ours := rig.AddNode(t, l, stockNumber, lab.Veth), rig.AddNode(t, l, 101, lab.Veth)
	v := &vpn{stock: s, lab: l, wire: node1.Out, table: s.reflector(t, theirs, node1.Address, node2.Address)}
	rig.Start(t, ours, lab.Config{Address: ours.Address, Reflector: true, Neighbors: []lab.Neighbor{
		{Address: node1.Address, Client: true}, {Address: node2.Address, Client: true},
	}}, "--no-fib")
	v.pe1, v.pe2 = rig.StartPE(t, node1), rig.StartPE(t, node2)
	for _, pe := range []rig.PE{v.pe1, v.pe2} {
		pe.Peer(t, theirs.Address, rig.VPNv4, rig.VPNv6, rig.RTConstraint)
		pe.Peer(t, ours.Address, rig.VT)
	}
	return v
}

func vpnLabel(t *testing.T, pe rig.PE, vrf string) uint64 {
	t.Helper()
	return pe.Number(t, lab.InstancePath(vrf)+"/state", "vpn-label")
}

// redRoutes returns what a PE should announce of the customer.
func redRoutes(t *testing.T, pe rig.PE) map[vpnKey]vpnRoute {
	t.Helper()
	routes := map[vpnKey]vpnRoute{}
	for _, f := range lab.Families {
		key := vpnKey{rig.RD(pe.Address), pe.Site.Subnet.Prefix(f).String()}
		routes[key] = vpnRoute{vpnLabel(t, pe, rig.Red), pe.Address.String(), rig.RedTarget}
	}
	return routes
}

func (v *vpn) testLearnsOurRoutes(t *testing.T) {
	v.table.await(t, v.pe1.Address, redRoutes(t, v.pe1))
	v.table.await(t, v.pe2.Address, redRoutes(t, v.pe2))
}

func (v *vpn) testItsOwnRoutesAreUsed(t *testing.T) {
	for _, f := range lab.Families {
		frame := probe(t, v.pe1.Site, v.wire, lab.Subnet(stockNumber).Host(f).Addr())
		if frame.To != lab.Address(stockNumber) || len(frame.Labels) != 1 || frame.Labels[0].Value != stockLabel {
			t.Errorf("%s leaves for %s under %v", f, frame.To, frame.Labels)
		}
	}
}

// probe sends packets of a new flow until one crosses the wire, and returns that.
func probe(t *testing.T, from *lab.Site, wire *lab.Wire, to netip.Addr) lab.Frame {
	t.Helper()
	stream, err := from.Stream(to, lab.Shape{})
	rig.Must(t, err)
	wire.Record()
	rig.Eventually(t, func() error {
		if len(wire.Recorded(stream.Carries)) > 0 {
			return nil
		}
		rig.Must(t, stream.Send(1))
		return fmt.Errorf("nothing leaves for %s", to)
	})
	return wire.Recorded(stream.Carries)[0]
}

// testAnotherCustomer adds a VRF to the first PE, which nobody wants at first.
func (v *vpn) testAnotherCustomer(t *testing.T) {
	const target, prefix = "65000:2", "198.18.77.0/24"
	blue := lab.InstancePath("blue")
	v.pe1.Set(t, lab.Replace(blue, lab.VRF{
		Name: "blue", RD: "192.0.2.1:2", Export: []string{target},
		Static: map[netip.Prefix]string{netip.MustParsePrefix(prefix): "DROP"},
	}))
	red := redRoutes(t, v.pe1)
	both := maps.Clone(red)
	both[vpnKey{"192.0.2.1:2", prefix}] = vpnRoute{vpnLabel(t, v.pe1, "blue"), v.pe1.Address.String(), target}
	unwanted := both
	if v.stock.rtConstraint {
		unwanted = red
	}
	v.table.await(t, v.pe1.Address, unwanted)

	reflector, received := lab.NeighborPath(lab.Address(stockNumber)), rig.Family(rig.VPNv4)+"prefixes/received"
	v.pe2.Set(t, lab.Replace(blue, lab.VRF{Name: "blue", RD: "192.0.2.2:2", Import: []string{target}}))
	v.table.await(t, v.pe1.Address, both)
	v.pe2.Await(t, reflector, rig.Want{received: 3})

	v.pe2.Set(t, lab.Delete(blue))
	v.table.await(t, v.pe1.Address, unwanted)
	v.pe1.Set(t, lab.Delete(blue))
	v.table.await(t, v.pe1.Address, red)
	v.pe2.Await(t, reflector, rig.Want{received: 2})
}
