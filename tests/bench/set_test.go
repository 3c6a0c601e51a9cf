package bench

import (
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func BenchmarkSet(b *testing.B) {
	const few, sets = 10, 51
	atBothSizes(b, 1000, func(b *testing.B, vrfs int) {
		var times [2]samples
		daemons, path := [2]*lab.Daemon{startWithVRFs(b, vrfs), startWithVRFs(b, few)}, lab.InstancePath("v5")+"/vt/pm"
		for round := range sets {
			for i, d := range daemons {
				began := time.Now()
				rig.Must(b, d.Set(workContext(b), lab.Update(path+"/config/interval-ms", 2000+round)))
				times[i].add(milliseconds(time.Since(began)))
				await(b, d, path, rig.Want{"state/interval-ms": 2000 + round})
			}
		}
		results.add(row{
			"Set one leaf", thousands(vrfs) + " VRFs", "ms", times[0].median(),
			thousands(few) + " VRFs", times[1].median(),
		})
	})
}

// startWithVRFs gives each VRF an interface that is up, with an address of each family.
func startWithVRFs(b *testing.B, count int) *lab.Daemon {
	l := newLab(b)
	n := rig.AddNode(b, l, 1, lab.Veth)
	vrfs := manyVRFs(n, count, 1)
	for i, v := range vrfs {
		link := netlink.NewVeth(netlink.NewLinkAttrs())
		link.Name, link.PeerName = v.Name, v.Name+"-site"
		rig.Must(b,
			n.Netlink.LinkAdd(link),
			n.Sysctl("net/ipv6/conf/"+link.PeerName+"/disable_ipv6", "1"),
			n.Up(link.PeerName),
		)
		vrfs[i].Interfaces = []lab.Interface{{Name: v.Name, Subnet: lab.Subnet(i)}}
	}
	stateDir := b.TempDir() // on a disk, unlike the lab's
	d := start(b, n, lab.Config{Address: n.Address, VRFs: vrfs}, "--state-dir", stateDir)
	settle(b, d.Process)
	return d
}
