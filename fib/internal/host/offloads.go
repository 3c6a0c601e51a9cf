package host

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// offload is a feature of an interface, by the ethtool commands that read and set it.
type offload struct {
	link     string
	get, set uint32
}

// Without the first two, the kernel finishes checksums and segments before it transmits. The
// third would join the segments again.
var internalOffloads = []offload{
	{insideName, unix.ETHTOOL_GTXCSUM, unix.ETHTOOL_STXCSUM},
	{insideName, unix.ETHTOOL_GSG, unix.ETHTOOL_SSG},
	{outsideName, unix.ETHTOOL_GGRO, unix.ETHTOOL_SGRO},
}

func (o offload) isOn() bool {
	value, err := ethtool(o.link, o.get)
	return err == nil && value != 0
}

func (o offload) turnOff() error {
	if _, err := ethtool(o.link, o.set); err != nil {
		return fmt.Errorf("turn offloads off: %w", err)
	}
	return nil
}

// ethtool gives a command the value zero, and returns the value that the kernel leaves.
func ethtool(name string, command uint32) (uint32, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(fd)
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *[2]uint32
		_     [16]byte
	}{value: &[2]uint32{command}}
	copy(request.name[:], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		return 0, errno
	}
	return request.value[1], nil
}
