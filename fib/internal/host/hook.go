package host

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// hook is one of our programs at an interface's tcx hook, where it runs before every tc filter: at ingress
// the guard (fib/bpf/guard.h), and at egress the one that finishes a frame. It is attached without a
// BPF link, so that it stays when the daemon goes.
type hook struct {
	links.ID
	side uint32
	role role
}

var attachTypes = map[uint32]ebpf.AttachType{ingress: ebpf.AttachTCXIngress, egress: ebpf.AttachTCXEgress}

// At egress it has the key of the tc filter that the first release had there, and takes its place.
func (h hook) key() any {
	if h.side == egress {
		return filter{ID: h.ID, side: egress}.key()
	}
	return hook{ID: h.ID, side: h.side}
}

func (h hook) String() string { return fmt.Sprintf("the tcx program on %v", h.ID) }

func (h hook) add(k *kernel) error {
	d := k.datapath
	if h.side == ingress {
		if err := h.setReleased(d, false); err != nil {
			return err
		}
		return h.attach(k, d.GuardLink)
	}
	program := d.ToCore
	if h.role == borderRole {
		program = d.ToBorder
	}
	if err := h.attach(k, program); err != nil {
		return err
	}
	return detach(h.Index, egress)
}

// attach replaces an earlier program of ours with no moment between the two, unless another has gone before it.
func (h hook) attach(k *kernel, program *ebpf.Program) error {
	earlier, first, err := h.attached(k.hookPrograms)
	if err != nil || earlier == program && first {
		return err
	}
	anchor := link.Head()
	if first {
		anchor = link.ReplaceProgram(earlier)
	} else if err := h.detach(earlier); err != nil {
		return err
	}
	return link.RawAttachProgram(link.RawAttachProgramOptions{
		Target: h.Index, Attach: attachTypes[h.side], Program: program, Anchor: anchor,
	})
}

func (h hook) detach(program *ebpf.Program) error {
	if program == nil {
		return nil
	}
	return link.RawDetachProgram(link.RawDetachProgramOptions{
		Target: h.Index, Attach: attachTypes[h.side], Program: program,
	})
}

func (h hook) remove(k *kernel) error {
	if h.side == ingress && k.datapath != nil {
		if err := h.setReleased(k.datapath, true); err != nil {
			return err
		}
	}
	program, _, err := h.attached(k.hookPrograms)
	if err != nil {
		return err
	}
	return h.detach(program)
}

func (h hook) setReleased(d *datapath.Datapath, released bool) error {
	if uint32(h.Index) >= d.ReleasedLinks.MaxEntries() {
		return nil
	}
	return d.ReleasedLinks.Put(uint32(h.Index), released)
}

func (h hook) changed(k *kernel) bool {
	_, first, err := h.attached(k.hookPrograms)
	return !first && err == nil
}

// attached returns the one of these programs that is at the hook, or nil; and whether it runs first.
func (h hook) attached(among HookPrograms) (program *ebpf.Program, first bool, err error) {
	ids, err := h.programIDs()
	for i, id := range ids {
		if among[id] != nil {
			return among[id], i == 0, nil
		}
	}
	return nil, false, err
}

func (h hook) programIDs() (ids []ebpf.ProgramID, err error) {
	found, err := link.QueryPrograms(link.QueryOptions{Target: h.Index, Attach: attachTypes[h.side]})
	if err != nil {
		return nil, err
	}
	for _, p := range found.Programs {
		ids = append(ids, p.ID)
	}
	return ids, nil
}

// everyHook returns the two hooks of each link.
func everyHook(all []netlink.Link) (hooks []hook) {
	for _, l := range all {
		id := links.ID{Name: l.Attrs().Name, Index: l.Attrs().Index}
		hooks = append(hooks, hook{ID: id, side: ingress}, hook{ID: id, side: egress})
	}
	return hooks
}

func ourHooks(all []netlink.Link, programs HookPrograms) (objects []object) {
	for _, h := range everyHook(all) {
		if program, _, _ := h.attached(programs); program != nil { // an error means that the link has gone
			objects = append(objects, h)
		}
	}
	return objects
}

// HookPrograms are vtpe's programs that may be at a tcx hook.
type HookPrograms map[ebpf.ProgramID]*ebpf.Program

// EarlierHookPrograms opens those that an earlier daemon left. Only an open program can be
// replaced, and opening one takes a capability that the daemon gives up before it is configured.
func EarlierHookPrograms() (HookPrograms, error) {
	all, err := rtnl.RetryDump(netlink.LinkList)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	programs := HookPrograms{}
	for _, h := range everyHook(all) {
		ids, _ := h.programIDs() // the link may have gone
		for _, id := range ids {
			if err := programs.openIfOurs(id); err != nil {
				programs.Close()
				return nil, fmt.Errorf("open a tcx program on %v (needs CAP_SYS_ADMIN): %w", h.ID, err)
			}
		}
	}
	return programs, nil
}

func (p HookPrograms) openIfOurs(id ebpf.ProgramID) error {
	if p[id] != nil {
		return nil
	}
	program, err := ebpf.NewProgramFromID(id)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	info, err := program.Info()
	if err != nil || !slices.Contains(datapath.HookNames, info.Name) {
		program.Close()
		return err
	}
	p[id] = program
	return nil
}

// Close closes the programs. They stay attached.
func (p HookPrograms) Close() {
	for _, program := range p {
		program.Close()
	}
}
