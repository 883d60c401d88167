package files

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"net/http"
	"slices"
)

// The limits on one image that the model accepts, and on all the images shown with
// one message. Claude can still open a larger image from its inbox, which scales it
// down.
const (
	maxImageBytes = 5 << 20 * 3 / 4 // 5 MB as base64
	maxImageSide  = 8000
	maxShownBytes = 8 << 20
)

var rasterTypes = []string{"image/png", "image/jpeg", "image/gif", "image/webp"}

// imageType returns the media type of a raster image, going by its first bytes
// and never by its name, or "".
func imageType(content io.ReaderAt) string {
	start := make([]byte, 512)
	n, _ := content.ReadAt(start, 0)
	if kind := http.DetectContentType(start[:n]); slices.Contains(rasterTypes, kind) {
		return kind
	}
	return ""
}

// modelAccepts checks an image's header, and that it was not cut short. One that
// the model refuses would stay in Claude's history, and fail later messages too.
func modelAccepts(kind string, data []byte) bool {
	var header image.Config
	var err error
	whole := false
	switch r := bytes.NewReader(data); kind {
	case "image/png":
		header, err = png.DecodeConfig(r)
		whole = bytes.Contains(data, []byte("IEND\xaeB`\x82"))
	case "image/jpeg":
		header, err = jpeg.DecodeConfig(r)
		whole = bytes.Contains(data, []byte("\xff\xd9"))
	case "image/gif":
		header, err = gif.DecodeConfig(r)
		whole = bytes.HasSuffix(data, []byte(";"))
	case "image/webp":
		header = webpHeader(data)
		whole = header.Width > 0 && int64(binary.LittleEndian.Uint32(data[4:]))+8 <= int64(len(data))
	}
	return err == nil && whole && min(header.Width, header.Height) > 0 && max(header.Width, header.Height) <= maxImageSide
}

// webpHeader reads the dimensions from the first chunk, in each of its three forms.
func webpHeader(data []byte) (header image.Config) {
	if len(data) < 30 {
		return header
	}
	at := func(offset int) int { return int(binary.LittleEndian.Uint32(data[offset:])) }
	switch string(data[12:16]) {
	case "VP8 ":
		header.Width, header.Height = at(26)&0x3fff, at(26)>>16&0x3fff
	case "VP8L":
		header.Width, header.Height = at(21)&0x3fff+1, at(21)>>14&0x3fff+1
	case "VP8X":
		header.Width, header.Height = at(24)&0xffffff+1, at(26)>>8&0xffffff+1
	}
	return header
}
