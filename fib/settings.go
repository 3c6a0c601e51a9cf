package fib

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/vishvananda/netlink"
)

// sysctl is a setting under /proc/sys/net. Removing it restores the value from before.
type sysctl struct{ path, value string }

const sysctlRoot = "/proc/sys/net/"

func (s sysctl) key() any       { return sysctl{path: s.path} }
func (s sysctl) String() string { return fmt.Sprintf("sysctl net/%s = %s", s.path, s.value) }

func (s sysctl) add(k *kernel) error {
	data, err := os.ReadFile(sysctlRoot + s.path)
	if errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(s.path, "ipv6/conf/") {
		return nil // a link whose MTU is too small for IPv6
	} else if err != nil {
		return err
	}
	before := strings.TrimSpace(string(data))
	if before == s.value {
		return nil
	}
	remember(k.journal, k.journal.Sysctls, s.path, before)
	return writeSysctl(s.path, s.value)
}

func (s sysctl) remove(k *kernel) error {
	if before, ok := recall(k.journal, k.journal.Sysctls, s.path); ok {
		return writeSysctl(s.path, before)
	}
	return nil
}

func writeSysctl(path, value string) error {
	if !filepath.IsLocal(path) { // it may come from the state directory, which root need not own
		return fmt.Errorf("%q is not a network setting", path)
	}
	return os.WriteFile(sysctlRoot+path, []byte(value), 0)
}

// adminState sets a link up or down, once: whoever changes it afterwards is not fought.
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
		remember(k.journal, k.journal.AdminUp, a.name, !a.up)
	}
	return err
}

func (a adminState) remove(k *kernel) (err error) {
	if before, ok := recall(k.journal, k.journal.AdminUp, a.name); ok {
		_, err = setAdmin(k, a.name, before)
	}
	return err
}

func setAdmin(k *kernel, name string, up bool) (changed bool, err error) {
	l, err := findLink(name)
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
