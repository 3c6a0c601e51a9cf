package yang

import (
	"io/fs"
	"os"
	"os/exec"
	"testing"
)

func TestYanglintAcceptsTheModules(t *testing.T) {
	if _, err := exec.LookPath("yanglint"); err != nil && os.Getenv("CI") == "" {
		t.Skip("yanglint is not installed (Debian: libyang2-tools)")
	}
	files, err := fs.Glob(Modules, "*.yang")
	if err != nil || len(files) == 0 {
		t.Fatalf("embedded modules: %v, %v", files, err)
	}
	out, err := exec.Command("yanglint", append([]string{"-p", "."}, files...)...).CombinedOutput()
	if err != nil || len(out) > 0 {
		t.Fatalf("yanglint: %v\n%s", err, out)
	}
}
