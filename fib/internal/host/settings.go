package host

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strings"

	"github.com/vishvananda/netlink"

	"vtpe/fib/internal/rtnl"
)

// sysctl is a setting under /proc/sys/net. Removing it restores the value from before.
type sysctl struct{ path, value string }

func (s sysctl) key() any       { return sysctl{path: s.path} }
func (s sysctl) String() string { return fmt.Sprintf("sysctl net/%s = %s", s.path, s.value) }

func (s sysctl) add(k *kernel) error {
	before, err := rtnl.ReadSysctl(s.path)
	if errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(s.path, "ipv6/conf/") {
		return nil // a link whose MTU is too small for IPv6
	} else if err != nil {
		return err
	}
	if before == s.value {
		return nil
	}
	saveOriginal(k.journal, k.journal.Sysctls, s.path, before)
	return rtnl.WriteSysctl(s.path, s.value)
}

func (s sysctl) changed(*kernel) bool {
	value, err := rtnl.ReadSysctl(s.path)
	return err == nil && value != s.value
}

func (s sysctl) remove(k *kernel) error {
	if before, ok := takeOriginal(k.journal, k.journal.Sysctls, s.path); ok {
		return rtnl.WriteSysctl(s.path, before)
	}
	return nil
}

// adminState sets a link up or down, once: a later change by someone else stays.
// Removing it restores the state from before.
type adminState struct {
	name  string
	index int // so that a link made anew under the name is set too
	up    bool
}

func (a adminState) key() any       { return adminState{name: a.name} }
func (a adminState) String() string { return fmt.Sprintf("enabled = %t on interface %q", a.up, a.name) }

func (a adminState) add(k *kernel) error {
	changed, err := setAdmin(k, a.name, a.up)
	if changed {
		saveOriginal(k.journal, k.journal.AdminUp, a.name, !a.up)
	}
	return err
}

func (a adminState) remove(k *kernel) (err error) {
	if before, ok := takeOriginal(k.journal, k.journal.AdminUp, a.name); ok {
		_, err = setAdmin(k, a.name, before)
	}
	return err
}

func setAdmin(k *kernel, name string, up bool) (changed bool, err error) {
	l, err := rtnl.FindLink(name)
	if l == nil || up == (l.Attrs().Flags&net.FlagUp != 0) {
		return false, err
	}
	set := netlink.LinkSetDown
	if up {
		set = netlink.LinkSetUp
	}
	if err := set(l); err != nil {
		return false, err
	}
	k.toggled = append(k.toggled, l.Attrs().Index)
	return true, nil
}
