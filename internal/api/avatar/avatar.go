// Package avatar draws a small robot for a name, always the same one.
package avatar

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"image"
	"image/color"
	"image/png"
	"math"
	"slices"
)

// The left half of each part, which is mirrored. A robot is 16 by 16: # is its body, o its
// features, and . the background.
var (
	antennas = [][]string{
		{"........", ".......#", ".......#", ".......#"},
		{"........", "....#...", "....#...", "....#..."},
		{"........", "......##", "......##", ".......#"},
		{"........", "...#....", "....#...", ".....#.."},
		{"........", "........", "........", ".....###"},
	}
	eyes = [][]string{
		{"...#####", "...#oo##", "...#oo##", "...#####"},
		{"...#####", "...#oooo", "...#oooo", "...#####"},
		{"...#####", "...###oo", "...###oo", "...#####"},
		{"...#####", "...##o##", "...##o##", "...#####"},
		{"...#####", "...##o##", "...#o#o#", "...#####"},
		{"...#####", "...#####", "...#ooo#", "...#####"},
	}
	mouths = [][]string{
		{"...#####", "...##ooo", "...#####", "....####"},
		{"...#o###", "...##ooo", "...#####", "....####"},
		{"...#####", "...#o#o#", "...#o#o#", "...#####"},
		{"...####o", "...####o", "...#####", "....####"},
		{"...##ooo", "...###oo", "...#####", ".....###"},
	}
	ears = [][]int{{}, {6, 7}, {5, 6, 7, 8}, {8, 9}}
)

const (
	grid  = 16
	scale = 4
)

// PNG returns the robot, 64 pixels square.
func PNG(name string) []byte {
	sum := sha256.Sum256([]byte(name))
	rows := slices.Concat(antennas[int(sum[0])%len(antennas)], []string{"....####"},
		eyes[int(sum[1])%len(eyes)], mouths[int(sum[2])%len(mouths)],
		[]string{"......##", "...#####", "..######"})
	for _, y := range ears[int(sum[3])%len(ears)] {
		rows[y] = ".##" + rows[y][3:]
	}
	hue := float64(binary.BigEndian.Uint16(sum[4:])) / (1 << 16)
	palette := color.Palette{shade(hue, 0.62, 0.44), shade(hue, 0.9, 0.95), shade(hue, 0.6, 0.18)}
	img := image.NewPaletted(image.Rect(0, 0, grid*scale, grid*scale), palette)
	for y := range grid * scale {
		for x := range grid * scale {
			img.SetColorIndex(x, y, uint8(bytes.IndexByte([]byte(".#o"), rows[y/scale][min(x/scale, grid-1-x/scale)])))
		}
	}
	var out bytes.Buffer
	_ = png.Encode(&out, img) // into memory
	return out.Bytes()
}

// ICO returns the robot as an icon file, which may hold a PNG.
func ICO(name string) []byte {
	picture := PNG(name)
	header := []byte{0, 0, 1, 0, 1, 0, grid * scale, grid * scale, 0, 0, 1, 0, 32, 0}
	header = binary.LittleEndian.AppendUint32(header, uint32(len(picture)))
	header = binary.LittleEndian.AppendUint32(header, uint32(len(header)+4))
	return append(header, picture...)
}

// shade converts from hue, saturation and lightness, each from 0 to 1.
func shade(h, s, l float64) color.Color {
	channel := func(n float64) uint8 {
		k := math.Mod(n+12*h, 12)
		return uint8(255 * (l - s*min(l, 1-l)*max(-1, min(k-3, 9-k, 1))))
	}
	return color.RGBA{channel(0), channel(8), channel(4), 255}
}
