package host

import (
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
)

// Supported says what keeps this process from making network namespaces and forwarding in
// them, if anything. It tries the kernel in a namespace of its own and leaves nothing behind.
func Supported() error {
	if err := Check(); err != nil {
		return err
	}
	spec, err := datapath.Spec(datapath.Capacity{Tunnels: 1, Peers: 1})
	if err != nil {
		return err
	}
	d, err := datapath.Load(spec, nil)
	if err != nil {
		return err
	}
	defer d.Close()

	result := make(chan error)
	go func() {
		runtime.LockOSThread() // for good: the thread ends here, and the namespace with it
		result <- tryKernel(d)
	}()
	return <-result
}

func tryKernel(d *datapath.Datapath) error {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("cannot make a network namespace (needs CAP_SYS_ADMIN and CONFIG_NET_NS): %w", err)
	}
	if _, err := setUpInternalLink(d); err != nil {
		return err
	}
	for family, option := range map[int]string{
		netlink.FAMILY_V4: "CONFIG_IP_MULTIPLE_TABLES",
		netlink.FAMILY_V6: "CONFIG_IPV6_MULTIPLE_TABLES",
	} {
		if err := unmarkedRule(family).add(nil); err != nil {
			return fmt.Errorf("the kernel lacks policy routing (%s): %w", option, err)
		}
	}
	return nil
}

// Check says why this process cannot forward on this kernel, if it cannot.
func Check() error {
	if err := checkPrivilege(); err != nil {
		return err
	}
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		return fmt.Errorf("read the kernel's version: %w", err)
	}
	return checkRelease(unix.ByteSliceToString(name.Release[:]))
}

// checkRelease goes by the version because an older kernel loads the programs, and only
// then refuses every lookup in a VRF's table.
func checkRelease(release string) error {
	var major, minor int
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err != nil {
		return fmt.Errorf("read the kernel's version %q: %w", release, err)
	}
	if major < 6 || major == 6 && minor < 6 {
		return fmt.Errorf("forwarding needs Linux 6.6 or later, and this is %s", release)
	}
	return nil
}

func checkPrivilege() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read the process's capabilities: %w", err)
	}
	if sets[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		return errors.New("changing the kernel's forwarding needs root (CAP_NET_ADMIN)")
	}
	return nil
}

// ClaimNamespace keeps two daemons from undoing each other's work. An abstract socket's name
// belongs to the network namespace, and is free again however its process ends.
func ClaimNamespace() (io.Closer, error) {
	claim, err := net.ListenPacket("unixgram", "@vtpe/fib")
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, errors.New("another vtpe is forwarding in this network namespace: stop it first")
	}
	return claim, err
}
