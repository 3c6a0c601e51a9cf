package host

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// Inherit finds the objects that an earlier daemon left. The first Configure keeps or removes each.
func (h *Host) Inherit() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	k, err := inherit(h.store, h.earlier)
	if err != nil {
		return err
	}
	k.datapath = h.datapath
	for _, program := range []*ebpf.Program{h.datapath.GuardLink, h.datapath.ToCore, h.datapath.ToBorder} {
		info, err := program.Info()
		if err != nil {
			return err
		}
		id, _ := info.ID()
		k.hookPrograms[id] = program
	}
	h.kernel = k
	if h.priority, err = choosePriority(); err != nil {
		return err
	}
	return k.inheritCounters()
}

// inherit finds an earlier daemon's objects, by their marks and by its journal.
// BGP's routes are not listed: they go with their next hops.
func inherit(store Store, earlier HookPrograms) (*kernel, error) {
	in, err := findInternalLink()
	if err != nil {
		return nil, err
	}
	// Without the link the host has restarted, and the journal is about another kernel.
	j, err := openJournal(store, in != nil)
	if err != nil {
		return nil, err
	}
	all, err := rtnl.RetryDump(netlink.LinkList)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}

	var found plan
	for _, find := range []func() ([]object, error){
		ourRules,
		func() ([]object, error) { return ourVRFLinks(all), nil },
		func() ([]object, error) { return ourFilters(all, j), nil },
		func() ([]object, error) { return ourHooks(all, earlier), nil },
		func() ([]object, error) { return j.settings(), nil },
		func() ([]object, error) { return ourAddresses(all) },
		ourRoutes,
	} {
		objects, err := rtnl.RetryDump(find)
		if err != nil {
			return nil, fmt.Errorf("look for what an earlier vtpe left: %w", err)
		}
		found.add(0, objects...)
	}

	k := &kernel{
		journal:         j,
		hookPrograms:    maps.Clone(earlier),
		installed:       map[any]*installed{},
		removedCounters: map[uint64][]datapath.PerCPUCounters{},
	}
	for _, s := range found {
		p := &installed{step: s, dirty: true}
		k.order, k.installed[s.key()] = append(k.order, p), p
	}
	return k, nil
}

// inheritCounters adds the inherited counters to what is installed. They come first, so that
// they are removed after the ports that feed them.
func (k *kernel) inheritCounters() error {
	var (
		table  uint32
		perCPU []datapath.PerCPUCounters
		found  []*installed
	)
	entries := k.datapath.VrfCounters.Iterate()
	for entries.Next(&table, &perCPU) {
		p := &installed{step: step{object: countersEntry{table: table, name: perCPU[0].Name}}}
		k.installed[p.key()] = p
		found = append(found, p)
	}
	if err := entries.Err(); err != nil {
		return fmt.Errorf("list the VRFs' counters: %w", err)
	}
	k.order = slices.Concat(found, k.order)
	return nil
}

// Cleanup removes all that a daemon with this store put into the kernel, and restores the
// settings that it changed. It fails if a daemon is running in this network namespace.
func Cleanup(store Store) error {
	if err := checkPrivilege(); err != nil {
		return err
	}
	claim, err := ClaimNamespace()
	if err != nil {
		return err
	}
	defer claim.Close()
	if err := deleteAllVLANs(); err != nil { // while they still have our programs
		return fmt.Errorf("clean up: %w", err)
	}
	earlier, err := EarlierHookPrograms()
	if err != nil {
		return err
	}
	defer earlier.Close()
	k, err := inherit(store, earlier)
	if err != nil {
		return err
	}
	if err := errors.Join(k.converge(nil), StopForwarding()); err != nil {
		return fmt.Errorf("clean up: %w", err)
	}
	return nil
}

// StopForwarding deletes all of BGP's routes, and the internal link with its programs.
func StopForwarding() error {
	return errors.Join(rtnl.DeleteNexthops(), deleteInternalLink())
}

// RunningProgram returns the program on the internal link that has every inherited map.
// The error is fs.ErrNotExist if there is none.
func RunningProgram() (ebpf.ProgramID, error) {
	outside, err := rtnl.FindLink(outsideName)
	if outside == nil {
		return 0, errors.Join(err, fs.ErrNotExist)
	}
	attached := ourFilter(outside.Attrs().Index, ingress)
	if attached == nil {
		return 0, fs.ErrNotExist
	}
	return ebpf.ProgramID(attached.Id), nil
}
