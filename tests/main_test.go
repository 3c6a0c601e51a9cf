package tests

import (
	"testing"

	"vtpe/internal/lab/labtest"
)

// vtpe is the path of the program under test.
var vtpe string

func TestMain(m *testing.M) { labtest.Main(m, &vtpe) }
