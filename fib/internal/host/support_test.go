package host

import "testing"

func TestKernelVersions(t *testing.T) {
	for release, fit := range map[string]bool{
		"5.15.0-91-generic": false, "6.5.13": false, "6.6.0": true, "6.12+bpo": true, "7.0": true, "?": false,
	} {
		if err := checkRelease(release); (err == nil) != fit {
			t.Errorf("%s: %v", release, err)
		}
	}
}
