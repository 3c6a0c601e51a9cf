package yang

import (
	"io/fs"
	"os/exec"
	"testing"

	"vtpe/internal/lab/labtest"
)

func TestYanglintAcceptsTheModules(t *testing.T) {
	labtest.NeedTool(t, "yanglint")
	files, err := fs.Glob(Modules, "*.yang")
	if err != nil || len(files) == 0 {
		t.Fatalf("embedded modules: %v, %v", files, err)
	}
	out, err := exec.Command("yanglint", append([]string{"-p", "."}, files...)...).CombinedOutput()
	if err != nil || len(out) > 0 {
		t.Fatalf("yanglint: %v\n%s", err, out)
	}
}
