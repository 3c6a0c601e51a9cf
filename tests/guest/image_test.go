package guest

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// programs are copied from the host, with their libraries. Scripts run in dash,
// because BusyBox's shell would prefer its own ip.
var programs = []string{"busybox", "dash", "ip", "wg", "/usr/lib/frr/zebra", "/usr/lib/frr/bgpd"}

// initScript loads the modules, and then takes commands on the second serial port.
const initScript = `#!/bin/busybox sh
/bin/busybox mkdir -p /proc /sys /dev /run /var/run/frr /var/tmp /applets
/bin/busybox --install -s /applets
export PATH=/bin:/applets
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
depmod
modprobe -a virtio_net veth bridge 8021q vrf mpls_router mpls_iptunnel ip_gre sch_ingress cls_bpf
modprobe bonding max_bonds=0
exec </dev/ttyS1 >/dev/ttyS1
stty raw -echo
echo "ended 0"
while read -r script; do
	echo "$script" | base64 -d >/run/script
	dash -e /run/script </dev/null 2>&1
	echo "ended $?"
done
`

// findKernel returns the directory that holds the guest's vmlinuz and modules.
func findKernel(t *testing.T) string {
	t.Helper()
	out, err := exec.Command(filepath.Join(labtest.Root(t), "scripts", "guest-kernel"), "path").Output()
	if err != nil {
		labtest.Missing(t, "needs the kernel that `scripts/need guest` unpacks: %v", err)
	}
	return strings.TrimSpace(string(out))
}

// An image is an initramfs: a cpio archive in the "newc" format.
type image struct {
	bytes.Buffer
	has map[string]bool
}

func (im *image) add(name string, mode int, data []byte) {
	if name == "/" || im.has[name] {
		return
	}
	im.has[name] = true
	im.add(filepath.Dir(name), 0o040755, nil)
	im.record(name[1:], mode, data)
}

func (im *image) record(name string, mode int, data []byte) {
	im.WriteString("070701")
	for _, field := range []int{len(im.has), mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0} {
		fmt.Fprintf(im, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name + "\x00"), data} {
		im.Write(part)
		im.Write(make([]byte, -im.Len()&3))
	}
}

// makeImage returns the path of the guest's root file system.
func makeImage(t *testing.T, kernel, daemon string) string {
	t.Helper()
	const executable = 0o100755
	im := &image{has: map[string]bool{}}
	include := func(name, from string) {
		data, err := os.ReadFile(from)
		rig.Must(t, err)
		im.add(name, executable, data)
	}
	im.add("/init", executable, []byte(initScript))
	im.add("/etc/passwd", executable, []byte("root:x:0:0::/:/bin/sh\n"))
	im.add("/etc/group", executable, []byte("root:x:0:\nfrrvty:x:1:root\n"))
	include("/bin/vtpe", daemon)
	for _, name := range []string{"trunk.yaml", "wireguard-1.yaml", "wireguard-2.yaml"} {
		include("/examples/"+name, filepath.Join(labtest.Root(t), "examples", name))
	}
	for _, name := range programs {
		path, err := exec.LookPath(name)
		rig.Must(t, err)
		include("/bin/"+filepath.Base(name), path)
		listing, _ := exec.Command("ldd", path).Output() // fails on a static program
		for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(listing), -1) {
			include(library, library)
		}
	}
	rig.Must(t, fs.WalkDir(os.DirFS(kernel), "lib/modules", func(name string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			include("/"+name, filepath.Join(kernel, name))
		}
		return err
	}))
	im.record("TRAILER!!!", 0, nil)
	return rig.WriteFile(t, "initramfs", im.String())
}
