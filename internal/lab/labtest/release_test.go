package labtest

import (
	"os/exec"
	"strings"
	"testing"
)

func TestOnlyACopyWithoutTheCommitLacksIt(t *testing.T) {
	NeedTool(t, "git")
	dir := t.TempDir()
	if hasCommit(t, dir, Release) {
		t.Error("a directory without history has the commit")
	}
	const script = `git init -q
		git -c user.name=test -c user.email=test@example.com commit -qm first --allow-empty --no-gpg-sign
		git rev-parse HEAD`
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Stderr = dir, t.Output()
	head, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	if hasCommit(t, dir, Release) {
		t.Error("another history has the commit")
	}
	if !hasCommit(t, dir, strings.TrimSpace(string(head))) {
		t.Error("a history lacks its own commit")
	}
}
