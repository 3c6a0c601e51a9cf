package border

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

const lldpPort = "/lldp/interfaces/interface[name=border]"

func TestLLDPAgainstLldpd(t *testing.T) {
	labtest.NeedTool(t, "lldpd")
	labtest.NeedTool(t, "unshare")
	a, far := newPair(t, newLab(t), lab.Veth)
	a.start(a.link.Declare(far.as(), role("ACTIVE", 2, 9)), lab.Update("/lldp/config/system-name", "ours"))
	a.awaitLink(want{"up": false, "reason": "NO_NEIGHBOR"})

	// lldpd gives up root, and needs a place for its socket that it can still reach.
	dir, err := os.MkdirTemp("", "lldpd")
	rig.Must(t, err, os.Chmod(dir, 0o755))
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket := filepath.Join(dir, "socket")
	config := filepath.Join(dir, "lldpd.conf")
	rig.Must(t, os.WriteFile(config, []byte("configure system hostname theirs\nconfigure lldp tx-interval 1\n"), 0o644))
	// Its processes end with the PID namespace. A shell is its init, since a change of user cancels --kill-child.
	lldpd := rig.Spawn(t, far.node.Host, exec.Command("unshare", "--pid", "--kill-child",
		"sh", "-c", `lldpd "$@" & wait`, "sh",
		"-d", "-u", socket, "-O", config, "-I", far.link.Interface, "-m", far.node.Address.String()))

	mac := link(t, far.node.Host, far.link.Interface).Attrs().HardwareAddr
	a.awaitLink(want{
		"reason":         "SESSION_DOWN",
		"peer-system-id": "192.0.2.2",
		"peer-port-id":   fmt.Sprintf("%#x", []byte(mac)),
	})
	a.Await(t, lldpPort+"/neighbors/neighbor[id=1]", want{
		"state/system-name": "theirs", "state/port-id": mac.String(),
		"state/port-id-type": "MAC_ADDRESS", "state/ttl": 4,
		"state/port-description": "border",
		"mgmt-addresses/mgmt-address[address=192.0.2.2]/state/interface-number-subtype": "IFINDEX",
	})
	rig.Eventually(t, func() error {
		out, err := far.node.Run("lldpcli", "-u", socket, "-f", "keyvalue", "show", "neighbors")
		for _, line := range []string{
			"chassis.ip=192.0.2.1", "chassis.name=ours", "chassis.mgmt-ip=192.0.2.1", "chassis.Router.enabled=on",
			"port.ifname=border", "port.ttl=120",
		} {
			if err == nil && !strings.Contains(out, "lldp.border."+line+"\n") {
				err = fmt.Errorf("lldpd does not show %s:\n%s", line, out)
			}
		}
		return err
	})
	lldpd.Kill()
	a.awaitLink(want{"reason": "NO_NEIGHBOR", "peer-system-id": nil})
}

func TestSeveralNeighborsOrOurselvesAreNotGuessedAt(t *testing.T) {
	a, b := newPair(t, newLab(t), lab.Veth)
	startPair(a, b, role("ACTIVE", 2, 9), role("PASSIVE", 2, 9), "red")
	vlan := agreed(a, b, "red")
	hello := func(address, ttl byte) {
		sendFrame(t, b.node.Host, []byte{1, 0x80, 0xc2, 0, 0, 0x0e}, slices.Concat(
			[]byte{0x88, 0xcc}, []byte{2, 6, 5, 1, 192, 0, 2, address},
			[]byte{4, 2, 5, 'x'}, []byte{6, 2, 0, ttl}, []byte{0, 0}))
	}
	for address, reason := range map[byte]string{99: "SEVERAL_NEIGHBORS", 1: "LOOPED"} {
		hello(address, 120)
		a.awaitLink(want{"up": false, "reason": reason, "peer-system-id": nil})
		a.awaitAttachment("red", want{"up": false, "vlan": nil, "reason": "LINK_DOWN"})
		b.awaitRoute("red", lab.Subnet(1).Prefix(lab.IPv4), false)
		hello(address, 0)
		again := agreed(a, b, "red")
		if again != vlan {
			t.Errorf("red came back on VLAN %d, not %d", again, vlan)
		}
		b.awaitRoute("red", lab.Subnet(1).Prefix(lab.IPv4), true)
	}
	transfer(a, b, "red")
}
