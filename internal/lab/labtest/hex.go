package labtest

import (
	"encoding/hex"
	"strings"
)

// Unhex reads bytes from hexadecimal digits, with any spacing. It panics on anything else.
func Unhex(digits string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		panic(err)
	}
	return b
}
