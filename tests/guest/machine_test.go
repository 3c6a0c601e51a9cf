package guest

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const emulator = "qemu-system-x86_64"

// forSpeed turns off what costs an emulator most. Code at a new address has to be translated again.
const forSpeed = "mitigations=off cryptomgr.notests init_on_alloc=0 norandmaps"

// guestTimeout bounds the boot, and each script.
const guestTimeout = 3 * time.Minute

// A machine is the running guest, with a shell on a serial port.
type machine struct {
	port    net.Conn
	replies *bufio.Scanner
}

// boot starts the guest inside a host. The taps become its eth0, eth1 and so on.
func boot(t *testing.T, in *lab.Host, kernel string, taps ...*os.File) *machine {
	t.Helper()
	image := makeImage(t, kernel, vtpe)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	rig.Must(t, err)
	ours, theirs := os.NewFile(uintptr(pair[0]), "serial"), os.NewFile(uintptr(pair[1]), "serial")
	defer ours.Close()
	port, err := net.FileConn(ours)
	rig.Must(t, err)
	t.Cleanup(func() { port.Close() })

	cmd := exec.Command(emulator, "-accel", "tcg", "-m", "1G", "-nodefaults", "-display", "none", "-no-reboot",
		"-kernel", filepath.Join(kernel, "vmlinuz"), "-initrd", image,
		"-append", "console=ttyS0 quiet panic=-1 no_timer_check "+forSpeed,
		"-serial", "stdio", "-chardev", "socket,id=shell,fd=3", "-serial", "chardev:shell")
	cmd.ExtraFiles = append([]*os.File{theirs}, taps...)
	for i := range taps {
		cmd.Args = append(cmd.Args, "-netdev", fmt.Sprintf("tap,id=n%d,fd=%d", i, 4+i),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=n%d,romfile=", i))
	}
	rig.Spawn(t, in, cmd)
	theirs.Close() // so that reads end if the emulator does

	m := &machine{port, bufio.NewScanner(port)}
	m.reply(t)
	return m
}

// run runs a shell script in one of the guest's network namespaces, and returns its output.
func (m *machine) run(t *testing.T, namespace, script string) string {
	t.Helper()
	if namespace != "" {
		script = fmt.Sprintf("nsenter --net=/run/netns/%s dash -e <<'SCRIPT'\n%s\nSCRIPT", namespace, script)
	}
	_, err := fmt.Fprintln(m.port, base64.StdEncoding.EncodeToString([]byte(script)))
	rig.Must(t, err)
	return m.reply(t)
}

func (m *machine) reply(t *testing.T) string {
	t.Helper()
	rig.Must(t, m.port.SetReadDeadline(time.Now().Add(guestTimeout)))
	var out strings.Builder
	for m.replies.Scan() {
		if status, ok := strings.CutPrefix(m.replies.Text(), "ended "); ok {
			if status != "0" {
				t.Fatalf("a script in the guest ended with status %s:\n%s", status, &out)
			}
			return out.String()
		}
		fmt.Fprintln(&out, m.replies.Text())
	}
	t.Fatalf("the guest fell silent (%v) after:\n%s", m.replies.Err(), &out)
	return ""
}
