package redact

import (
	"slices"
	"strings"
	"testing"
)

func TestSecretsAreBlankedHoweverTheyAreSplit(t *testing.T) {
	r := New("s3cr3t/key", "s3cr3t/key-longer", "true", "")
	const text = "a s3cr3t/key b s3cr3t%2Fkey c czNjcjN0L2tleQ== d true s3cr3t/key-longer s3c"
	const want = "a [secret] b [secret] c [secret]== d true [secret] s3c"
	if got := r.String(text); got != want {
		t.Errorf("got %q", got)
	}
	for size := 1; size < len(text); size++ {
		var out strings.Builder
		w := r.Writer(&out)
		for chunk := range slices.Chunk([]byte(text), size) {
			_, _ = w.Write(chunk)
		}
		if err := w.Close(); err != nil || out.String() != want {
			t.Fatalf("in writes of %d: %q", size, out.String())
		}
	}
}
