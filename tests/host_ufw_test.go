package tests

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// privateUFW runs a script in a mount namespace where only $1, as /etc/ufw, and a new /run and /tmp can be written.
const privateUFW = `
mount --bind "$1" /etc/ufw
mount -t tmpfs none /run
mount -t tmpfs none /tmp
mount -o remount,bind,ro /
TMPDIR=/tmp sh -ec "$2"
`

// enableUFW runs Debian's ufw with its defaults, and lets BGP in.
func enableUFW(u *untidy) (undo func()) {
	u.Helper()
	etc := u.TempDir()
	u.must(os.CopyFS(etc, os.DirFS("/etc/ufw")))
	run := func(script string) {
		before := u.machineFirewall()
		u.pe.run("unshare", "--mount", "sh", "-ec", privateUFW, "sh", etc, script)
		u.must(differ("the machine's own ufw", before, u.machineFirewall()))
	}
	// ufw drops what is for no address of the local table, which lacks the VRFs'.
	run(`sed -i '/^-A ufw-before-input -j ufw-not-local/i -A ufw-before-input -p tcp --dport 179 -j ACCEPT' \
			/etc/ufw/before.rules
		ufw allow 179/tcp
		ufw --force enable`)
	for _, tool := range []string{"iptables", "ip6tables"} {
		if rules := u.pe.run(tool, "-S", "INPUT"); !strings.Contains(rules, "-P INPUT DROP") {
			u.Fatalf("ufw is not at work on the PE: %s has\n%s", tool, rules)
		}
	}
	return func() { run("ufw disable") }
}

// machineFirewall describes what ufw would change outside the lab: its files, and the machine's tables.
func (u *untidy) machineFirewall() (lines []string) {
	u.Helper()
	for _, root := range []string{"/etc/ufw", "/etc/default/ufw", "/lib/ufw", "/run/ufw.lock"} {
		u.must(filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
			if err != nil {
				lines = append(lines, err.Error()) // such as that it is absent
			} else {
				lines = append(lines, fmt.Sprint(path, info.Size(), info.ModTime()))
			}
			return nil
		}))
	}
	tables, err := exec.Command("nft", "list", "tables").Output()
	u.must(err)
	return append(lines, string(tables))
}
