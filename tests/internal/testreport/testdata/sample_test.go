// Package sample has a test that ends in each way, as input for testreport.
package sample

import (
	"testing"

	"vtpe/internal/lab/labtest"
)

func TestPasses(t *testing.T) { t.Log("chatter") }

func TestFails(t *testing.T) {
	t.Run("sub", func(t *testing.T) { t.Error("2 is not 3") })
}

func TestCrashes(*testing.T) {
	go func() { panic("out of the blue") }()
	select {}
}

func TestNeedsShared(t *testing.T) { labtest.Shared(t, "absent") }

func TestNeedsRelease(t *testing.T) { labtest.NeedRelease(t) }

func TestHides(t *testing.T) {
	t.Run("sub", func(t *testing.T) { t.Skip("not today") })
	t.SkipNow()
}
