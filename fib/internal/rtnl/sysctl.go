package rtnl

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const sysctlRoot = "/proc/sys/net/"

// ReadSysctl reads a setting under /proc/sys/net.
func ReadSysctl(path string) (string, error) {
	data, err := os.ReadFile(sysctlRoot + path)
	return strings.TrimSpace(string(data)), err
}

// WriteSysctl changes a setting under /proc/sys/net.
func WriteSysctl(path, value string) error {
	if !filepath.IsLocal(path) { // it may come from the state directory, which root need not own
		return fmt.Errorf("%q is not a network setting", path)
	}
	return os.WriteFile(sysctlRoot+path, []byte(value), 0)
}

// With this setting on, as it is by default, the kernel walks every route of the host for each
// nexthop object that is replaced, to announce those that use it. A failed PE would then cost
// groups times routes. It cannot stay off: other programs would lose sight of their gateways.
const compatMode = "ipv4/nexthop_compat_mode"

// compatLock is held for reading while the host's own routes are read.
var compatLock sync.RWMutex

// withoutCompatMode has the setting off for the length of one system call. If it cannot, the
// call is only slower.
func withoutCompatMode(call func() error) error {
	compatLock.Lock()
	defer compatLock.Unlock()
	if mode, _ := ReadSysctl(compatMode); mode != "1" {
		return call()
	}
	if err := WriteSysctl(compatMode, "0"); err == nil {
		defer WriteSysctl(compatMode, "1") //nolint:errcheck // it has just been written
	}
	return call()
}
