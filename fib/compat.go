package fib

import (
	"bytes"
	"os"
	"sync"
)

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
	if mode, _ := os.ReadFile(sysctlRoot + compatMode); bytes.HasPrefix(mode, []byte("1")) && writeSysctl(compatMode, "0") == nil {
		defer writeSysctl(compatMode, "1") //nolint:errcheck // it has just been written
	}
	return call()
}
