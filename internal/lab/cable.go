package lab

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
)

// A Cable joins an interface of a host to a virtual machine.
//
//	host ── wires ── bridge ── tap ── emulator
type Cable struct {
	// Tap is the emulator's end.
	Tap *os.File
	// Out carries frames to the machine, and In from it.
	Out, In *Wire
}

// AddCable gives the host a new interface, which is left down, with a cable on it.
func (h *Host) AddCable(iface string) (*Cable, error) {
	rack, err := h.lab.addHost(h.Name + "-" + iface + "-cable")
	if err != nil {
		return nil, err
	}
	c := &Cable{}
	if c.Out, c.In, err = h.lab.relay(h, iface, rack, "wire"); err != nil {
		return nil, err
	}
	c.Tap, err = rack.Tap("wire")
	return c, err
}

// Tap bridges one of the host's interfaces to a new tap device, for an emulator.
func (h *Host) Tap(iface string) (*os.File, error) {
	tap, err := h.openTap(iface + "-tap")
	if err != nil {
		return nil, err
	}
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = iface + "-br"
	if err := h.Netlink.LinkAdd(bridge); err != nil {
		return nil, fmt.Errorf("%s: make bridge %s: %w", h.Name, bridge.Name, err)
	}
	for _, name := range []string{iface, tap.Name()} {
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
		if err := errors.Join(h.Netlink.LinkSetMaster(port, bridge), h.Up(name)); err != nil {
			return nil, fmt.Errorf("%s: bridge %s: %w", h.Name, name, err)
		}
	}
	return tap, h.Up(bridge.Name)
}
