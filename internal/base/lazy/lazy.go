// Package lazy puts work off until it is needed. Every keeper and every command is this program started again,
// so what a package does at its start is paid for many times over, mostly in vain.
package lazy

import (
	"regexp"
	"sync"
)

// Regexp returns a function that compiles the expression at its first call, and panics if it is invalid.
func Regexp(expression string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}
