package bench

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/bgp/wire"
	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func BenchmarkInstall(b *testing.B) {
	atBothSizes(b, million, func(b *testing.B, routes int) {
		var ours, cpu, memory, bare samples
		f, size := fullTable(routes, lab.Address(2)), thousands(routes)+" routes"
		for range *rounds {
			installByBGP(b, f, &ours, &cpu, &memory)
			bare.add(installByNetlink(b, f).Seconds())
		}
		results.add(row{"From BGP into the kernel", size, "s", ours.median(), "bare netlink", bare.median()})
		results.add(row{work: "… CPU time", size: size, unit: "s", ours: cpu.median()})
		results.add(row{work: "… peak memory", size: size, unit: "MB", ours: memory.median()})
	})
}

// An edge is a PE with one site, and the session by which it hears of other PEs.
type edge struct {
	node   *lab.Node
	daemon *lab.Daemon
	site   *lab.Site
	table  uint32
	feeder *client
}

func newEdge(b *testing.B, l *lab.Lab) (e edge) {
	e.node = rig.AddNode(b, l, 1, lab.Veth)
	feeder, vrf := rig.AddNode(b, l, reflectorNumber, lab.Veth), customer(e.node.Address)
	var err error
	e.site, err = e.node.AddSite(vrf.Interfaces[0].Name, vrf.Interfaces[0].Subnet)
	rig.Must(b, err)
	vrf.PM = lab.Object{"enabled": false} // no daemon is there to answer
	e.daemon = start(b, e.node, lab.Config{
		Address:   e.node.Address,
		Neighbors: []lab.Neighbor{{Address: feeder.Address, Client: true}},
		VRFs:      []lab.VRF{vrf},
	})
	state := await(b, e.daemon, lab.InstancePath(vrf.Name)+"/state", rig.Want{"table-id": rig.AtLeast(1)})
	table, _ := state.Uint("table-id")
	e.table, e.feeder = uint32(table), dial(b, feeder, e.node.Address, vpn4, vt4)
	e.feeder.ignore()
	rig.Must(b, e.feeder.send(wire.AppendUpdate(nil, vt4, nil, nil, nil)))
	return e
}

// awaitRoutes looks up every thousandth route until the kernel has it.
// To count them all would take as long as the work; checkRoutes does that afterwards.
func (e edge) awaitRoutes(b *testing.B, routes int) {
	ctx := workContext(b)
	for i := (routes - 1) % 1000; i < routes; {
		options := &netlink.RouteGetOptions{Mark: e.table}
		_, err := e.node.Netlink.RouteGetWithOptions(prefixOf(i).Addr().AsSlice(), options)
		if err == nil {
			i += 1000
		} else if lab.Sleep(ctx, 2*time.Millisecond) != nil {
			b.Fatalf("route %d is not in the kernel: %v", i, err)
		}
	}
}

// checkRoutes counts the feed's routes in a kernel table.
func checkRoutes(b *testing.B, h *lab.Host, table uint32, want int) {
	const attributesAt = unix.SizeofRtMsg
	count, request := 0, nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET}})
	rig.Must(b, h.Do(func() error {
		return request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(m []byte) bool {
			// The kernel writes RTA_TABLE first and RTA_DST second.
			if nl.DeserializeRtMsg(m).Dst_len == 24 && binary.NativeEndian.Uint32(m[attributesAt+4:]) == table &&
				binary.BigEndian.Uint32(m[attributesAt+12:])-firstAddress < uint32(want)<<8 {
				count++
			}
			return true
		})
	}))
	if count != want {
		b.Fatalf("table %d has %d of %d routes", table, count, want)
	}
}

func installByBGP(b *testing.B, f feed, seconds, cpu, memory *samples) {
	l := newLab(b)
	defer l.Close()
	e, stream, sent := newEdge(b, l), f.announcements(routesPerSet), make(chan error, 1)
	settle(b, e.daemon.Process)
	began, before := time.Now(), cpuTime(b, e.daemon.Process)
	go func() { sent <- e.feeder.send(stream) }()
	e.awaitRoutes(b, f.routes)
	seconds.add(time.Since(began).Seconds())
	cpu.add((cpuTime(b, e.daemon.Process) - before).Seconds())
	memory.add(peakMemory(b, e.daemon.Process))
	rig.Must(b, <-sent)
	checkRoutes(b, e.node.Host, e.table, f.routes)
	e.daemon.Kill()
	flush(b, e.node)
}

// flush has the kernel free the routes now, and not while the next figure is being taken.
func flush(b *testing.B, n *lab.Node) {
	links, err := n.Netlink.LinkList()
	rig.Must(b, err)
	for _, link := range links {
		rig.Must(b, n.Netlink.LinkSetDown(link))
	}
}

// installByNetlink times nothing but the system calls: the requests are made
// beforehand, are in order, and ask for no answer.
func installByNetlink(b *testing.B, f feed) (took time.Duration) {
	const table, perCall, rtaNexthopID = 10000, 512, 30
	l := newLab(b)
	defer l.Close()
	n := rig.AddNode(b, l, 1, lab.Veth)
	link, err := n.Netlink.LinkByName(lab.CoreInterface)
	rig.Must(b, err)

	batches := make([][]byte, f.routes/perCall+1)
	request := func(route int, kind uint16, header []byte, attributes ...*nl.RtAttr) {
		m := append(make([]byte, unix.SizeofNlMsghdr, 64), header...)
		for _, a := range attributes {
			m = append(m, a.Serialize()...)
		}
		binary.NativeEndian.PutUint32(m, uint32(len(m)))
		binary.NativeEndian.PutUint16(m[4:], kind)
		binary.NativeEndian.PutUint16(m[6:], unix.NLM_F_REQUEST|unix.NLM_F_CREATE|unix.NLM_F_REPLACE)
		batches[route/perCall] = append(batches[route/perCall], m...)
	}
	number := func(kind, n int) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint32Attr(uint32(n))) }
	for i := range f.routes {
		id := 1 + i/f.perRD
		if i%f.perRD == 0 {
			gateway := netip.MustParseAddr(fmt.Sprintf("fe80::%x", id))
			request(i, unix.RTM_NEWNEXTHOP, []byte{unix.AF_INET6, 7: 0},
				number(unix.NHA_ID, id), number(unix.NHA_OIF, link.Attrs().Index),
				nl.NewRtAttr(unix.NHA_GATEWAY, gateway.AsSlice()))
		}
		request(i, unix.RTM_NEWROUTE, []byte{unix.AF_INET, 24, 5: unix.RTPROT_STATIC, 7: unix.RTN_UNICAST, 11: 0},
			nl.NewRtAttr(unix.RTA_DST, prefixOf(i).Addr().AsSlice()),
			number(unix.RTA_TABLE, table), number(rtaNexthopID, id))
	}
	rig.Must(b, n.Do(func() error {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		began := time.Now()
		for _, batch := range batches {
			if _, err := unix.Write(fd, batch); err != nil {
				return err
			}
		}
		took = time.Since(began)
		return nil
	}))
	checkRoutes(b, n.Host, table, f.routes)
	flush(b, n)
	return took
}
