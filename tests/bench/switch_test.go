package bench

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/bgp/wire"
	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

var vt4 = wire.VTv4.Code(244) // the default SAFI

func BenchmarkSwitch(b *testing.B) {
	const few = 100
	atBothSizes(b, 100_000, func(b *testing.B, routes int) {
		var label, failure [2]samples
		sides := [2]*dualHomed{newDualHomed(b, routes), newDualHomed(b, few)}
		for range 15 {
			for i, d := range sides {
				label[i].add(milliseconds(d.changeLabel(b)))
				failure[i].add(milliseconds(d.failPrimary(b)))
			}
		}
		size, beside := thousands(routes)+" routes", thousands(few)+" routes"
		results.add(row{"VT label change", size, "ms", label[0].median(), beside, label[1].median()})
		results.add(row{"Next-hop failure", size, "ms", failure[0].median(), beside, failure[1].median()})
	})
}

// dualHomed is an edge that has each route from two PEs, which are raw sockets. The
// backup has them in 100 RDs, so the kernel has 100 groups of next hops.
type dualHomed struct {
	edge
	primary, backup   feed
	atPrimary, atBack int // sockets that read GRE
	probes            int // the site's socket
	vtLabel           uint32
}

func newDualHomed(b *testing.B, routes int) *dualHomed {
	l := newLab(b)
	d := &dualHomed{edge: newEdge(b, l), vtLabel: 1000}
	d.primary = feed{routes: routes, perRD: routes, pe: lab.Address(2), localPref: 200}
	d.backup = feed{routes: routes, perRD: routes / 100, pe: lab.Address(3), localPref: 100}
	d.atPrimary = socket(b, rig.AddNode(b, l, 2, lab.Veth).Host, unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_GRE)
	d.atBack = socket(b, rig.AddNode(b, l, 3, lab.Veth).Host, unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_GRE)
	d.probes = socket(b, d.site.Host, unix.AF_INET, unix.SOCK_DGRAM, 0)
	rig.Must(b,
		d.feeder.send(d.vtRoute(wire.AutoDiscovery)), d.feeder.send(d.vtRoute(wire.Labeled)),
		d.feeder.send(d.primary.announcements(routesPerSet)), d.feeder.send(d.backup.announcements(routesPerSet)))
	d.awaitRoutes(b, routes)
	d.awaitTraffic(b, d.atPrimary)
	settle(b, d.daemon.Process)
	checkRoutes(b, d.node.Host, d.table, routes)
	return d
}

func socket(b *testing.B, in *lab.Host, family, kind, protocol int) (fd int) {
	rig.Must(b, in.Do(func() (err error) {
		fd, err = unix.Socket(family, kind|unix.SOCK_CLOEXEC, protocol)
		return err
	}))
	b.Cleanup(func() { unix.Close(fd) })
	return fd
}

func (d *dualHomed) vtRoute(kind wire.VTType) []byte {
	own, _ := wire.ParseRD(customer(d.node.Address).RD)
	key := wire.VTKey{
		Type:   kind,
		Local:  wire.SiteFrom(d.primary.rd(0), d.primary.pe),
		Remote: wire.SiteFrom(own, d.node.Address),
	}
	attributes := wire.Targeting([]wire.RouteTarget{target}).Append(nil, wire.Peering{AS4: true})
	nextHop := wire.AppendNextHop(nil, wire.VTv4, d.primary.pe)
	return wire.AppendUpdate(nil, vt4, nextHop, attributes, key.Append(nil, d.vtLabel))
}

// awaitTraffic sends to the first, middle and last route in turn, each until a
// packet for it reaches a PE with the route's label on top.
func (d *dualHomed) awaitTraffic(b *testing.B, pe int) {
	const labelAt, fromEnd = 24, 12 // the destination, in an empty datagram
	deadline, packet := time.Now().Add(time.Minute), make([]byte, 128)
	for _, route := range []int{0, d.primary.routes / 2, d.primary.routes - 1} {
		to, label := prefixOf(route).Addr().Next().As4(), d.vtLabel
		if pe == d.atBack {
			label = d.backup.label(route)
		}
		for arrived := false; !arrived; {
			if time.Now().After(deadline) {
				b.Fatalf("no packet for %v came with label %d", netip.AddrFrom4(to), label)
			}
			rig.Must(b, unix.Sendto(d.probes, nil, 0, &unix.SockaddrInet4{Addr: to, Port: 9}))
			for {
				n, _, err := unix.Recvfrom(pe, packet, unix.MSG_DONTWAIT)
				if err != nil {
					break
				}
				top := binary.BigEndian.Uint32(packet[labelAt:]) >> 12
				arrived = arrived || top == label && [4]byte(packet[n-fromEnd:]) == to
			}
			_, _, _ = unix.Syscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // the daemon may have woken on this core
		}
	}
}

func (d *dualHomed) changeLabel(b *testing.B) time.Duration {
	d.vtLabel++
	update, began := d.vtRoute(wire.Labeled), time.Now()
	rig.Must(b, d.feeder.send(update))
	d.awaitTraffic(b, d.atPrimary)
	defer settle(b, d.daemon.Process)
	return time.Since(began)
}

// failPrimary makes the primary PE unreachable, as an IGP would, and then mends that.
func (d *dualHomed) failPrimary(b *testing.B) time.Duration {
	gone, began := &netlink.Route{Dst: netlink.NewIPNet(d.primary.pe.AsSlice()), Type: unix.RTN_UNREACHABLE}, time.Now()
	rig.Must(b, d.node.Netlink.RouteAdd(gone))
	d.awaitTraffic(b, d.atBack)
	took := time.Since(began)
	settle(b, d.daemon.Process)
	rig.Must(b, d.node.Netlink.RouteDel(gone))
	d.awaitTraffic(b, d.atPrimary)
	settle(b, d.daemon.Process)
	drain(d.atBack)
	return took
}

func drain(fd int) {
	for err := error(nil); err == nil; {
		_, _, err = unix.Recvfrom(fd, nil, unix.MSG_DONTWAIT)
	}
}
