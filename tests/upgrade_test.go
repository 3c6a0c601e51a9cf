package tests

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"vtpe/internal/lab/labtest"
)

// programs returns the node's tc filters, by interface and side.
func (p *node) programs() map[string]*netlink.BpfFilter {
	p.net.Helper()
	links, err := p.Netlink.LinkList()
	p.net.must(err)
	programs := map[string]*netlink.BpfFilter{}
	for _, link := range links {
		parents := map[string]uint32{"ingress": netlink.HANDLE_MIN_INGRESS, "egress": netlink.HANDLE_MIN_EGRESS}
		for side, parent := range parents {
			filters, err := p.Netlink.FilterList(link, parent)
			p.net.must(err)
			for i, f := range filters {
				programs[fmt.Sprint(link.Attrs().Name, " ", side, " ", i)], _ = f.(*netlink.BpfFilter)
			}
		}
	}
	return programs
}

// upgrade stops the daemon, so that the next is of another build. The function that it returns checks
// that each program has been replaced by a different one, and that the kernel has freed the old.
func (p *node) upgrade() (check func()) {
	p.net.Helper()
	before := p.programs()
	p.stop()
	p.Binary = labtest.Upgraded(p.net)
	return func() {
		p.net.Helper()
		after := p.programs()
		if len(before) == 0 || len(after) != len(before) {
			p.net.Fatalf("the programs were %v, and are %v", before, after)
		}
		for place, old := range before {
			if now := after[place]; now == nil || now.Id == old.Id || now.Tag == old.Tag {
				p.net.Fatalf("%s had %+v, and has %+v", place, old, now)
			}
			p.net.eventually(func() error {
				program, err := ebpf.NewProgramFromID(ebpf.ProgramID(old.Id))
				if errors.Is(err, fs.ErrNotExist) {
					return nil
				}
				return errors.Join(fmt.Errorf("the old program of %s is still loaded", place), err, program.Close())
			})
		}
	}
}
