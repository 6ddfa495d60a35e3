/* The few loops that numpy makes slow. Each has a twin in Python that gives the same bits, and
 * that runs where this file has not been compiled. Nothing here allocates or reports an error:
 * what is not plainly regular is left to the twin. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || __FLT_EVAL_METHOD__ != 0
#error "digits are read eight at a time, lowest byte first, and doubles must round as doubles"
#endif

typedef int64_t integer;
typedef unsigned char letter;
typedef unsigned __int128 wide;

enum { INDEX_WIDTH = 6, VALUE_WIDTH = 22, LARGEST_POWER = 130, LARGEST_EXPONENT = 99 };

/* ---- Reading matrix lines: formats/sinex/matrix_reader.py ---- */

/* 10^q is (high 2^64 + low + under 1) 2^(exponent - 127), with the top bit of `high` set. */
typedef struct {
    uint64_t high, low;
    int64_t exponent;
} power;

static inline int is_digit(letter c) { return (unsigned)(c - '0') < 10; }

static inline uint64_t word_at(const letter *text) {
    uint64_t word;
    memcpy(&word, text, 8);
    return word;
}

/* Not zero unless all eight bytes are digits. */
static inline uint64_t other_than_digits(uint64_t word) {
    return ((word + 0x4646464646464646) | (word - 0x3030303030303030)) & 0x8080808080808080;
}

/* Digits join into pairs, fours and then eights; a blank counts as zero. */
static inline uint64_t eight_digits(uint64_t word) {
    word = (word & 0x0F0F0F0F0F0F0F0F) * (10 << 8 | 1) >> 8;
    word = (word & 0x00FF00FF00FF00FF) * (100 << 16 | 1) >> 16;
    return (word & 0x0000FFFF0000FFFF) * (10000ULL << 32 | 1) >> 32;
}

/* The bits of the double nearest to digits * 10^q, by the method of Eisel and Lemire.
 * Returns 0 where the product is too near a tie for its 128 bits to tell. */
static inline uint64_t nearest(uint64_t digits, const power *ten) {
    int zeros = __builtin_clzll(digits);
    digits <<= zeros;
    wide product = (wide)digits * ten->high + ((wide)digits * ten->low >> 64);
    uint64_t high = product >> 64, low = product;
    int dropped = 10 + (high >> 63);
    uint64_t half = 1ULL << (dropped - 1), rest = high & (2 * half - 1);
    if ((rest == half && low == 0) || (rest == half - 1 && low >= UINT64_MAX - 1)) return 0;
    /* The mantissa's leading bit adds one to the exponent, and so does a carry out of it. */
    uint64_t exponent = 1023 + ten->exponent - zeros + dropped + 52;
    return (exponent << 52) + (high >> dropped) + (rest >= half);
}

/* The 17 columns between a field's first blank and its exponent, in any form with a point. They
 * have room for 16 digits, which cannot overflow. Returns the count of decimals, or else -1. */
static integer read_mantissa(const letter *text, const letter *end, uint64_t *digits, int *minus) {
    const letter *point = 0;
    while (text < end && *text == ' ') text++;
    *minus = *text == '-';
    text += *text == '-' || *text == '+';
    if (end - text < 2) return -1;
    for (*digits = 0; text < end; text++) {
        if (is_digit(*text)) *digits = 10 * *digits + *text - '0';
        else if (*text == '.' && !point) point = text;
        else return -1;
    }
    return point ? end - point - 1 : -1;
}

/* A field that starts with a blank, and ends in its last column with a two-digit exponent. */
static inline int read_value(const letter *text, const power *powers, double *value) {
    const letter *mark = text + VALUE_WIDTH - 4;
    if (text[0] != ' ' || (*mark | 0x21) != 'e') return 0; /* E, e, D or d */
    if (((mark[1] - '+') & ~2) || !is_digit(mark[2]) || !is_digit(mark[3])) return 0; /* + or - */
    /* Nearly all are " -1.23456789012345", " -0.1234..." or "  -.1234...", or the same unsigned.
     * Signs come at random, so that a branch on them would cost more than all the rest. */
    uint64_t first = word_at(text + 2), second = word_at(text + 10), digits, bits = 0;
    int sign = text[1], lead = text[2];
    if (!is_digit(lead) && sign == ' ') sign = lead, lead = '0';
    first = first >> 16 << 16 | lead << 8 | '0';
    int minus = sign == '-', misplaced = (text[3] ^ '.') | (sign ^ (' ' + minus * ('-' - ' ')));
    integer decimals = 14;
    if (!(misplaced | other_than_digits(first) | other_than_digits(second)))
        digits = eight_digits(first) * 100000000 + eight_digits(second);
    else if ((decimals = read_mantissa(text + 1, mark, &digits, &minus)) < 0)
        return 0;
    integer q = (',' - mark[1]) * (10 * (mark[2] - '0') + mark[3] - '0') - decimals;
    if (digits && !(bits = nearest(digits, powers + LARGEST_POWER + q))) return 0;
    bits |= (uint64_t)minus << 63;
    memcpy(value, &bits, 8);
    return 1;
}

/* An index after one blank or more, or else 0. It looks at two more bytes than an index has. */
static inline integer read_index(const letter *text) {
    uint64_t word = word_at(text) << 16 | 0x2020, ink = word ^ 0x2020202020202020;
    if (text[0] != ' ' || !ink) return 0;
    uint64_t blanks = (1ULL << (__builtin_ctzll(ink) & 56)) - 1;
    return other_than_digits(word | (blanks & 0x1010101010101010)) ? 0 : eight_digits(word);
}

/* Enter lines into `matrix` (size, size). `rows` (indices) has the row of each index, or -1.
 * Returns 1 if all are blank, comments, or else in the standard columns, within their triangle and
 * beyond the element `furthest`, which moves on. Returns 0 at the first that is not. */
integer enter_lines(const letter *text, integer length, const power *powers, const integer *rows,
                    integer indices, double *matrix, integer size, integer lower,
                    integer *furthest) {
    const letter *start = text, *stop = text + length, *end;
    for (; (end = memchr(start, '\n', stop - start)); start = end + 1) {
        const letter *inked = end;
        while (inked > start && (inked[-1] == ' ' || inked[-1] == '\r')) inked--;
        if (inked == start || (*start == '*' && !memchr(start, 0, end - start))) continue;
        integer width = inked - start - 2 * INDEX_WIDTH, n = width / VALUE_WIDTH;
        if (n < 1 || n > 3 || width != n * VALUE_WIDTH) return 0;
        integer row = read_index(start), column = read_index(start + INDEX_WIDTH);
        if (row >= indices || column + n > indices) return 0;
        integer i = rows[row], j = rows[column], last = j + n - 1, place = i * size + j;
        if (i < 0 || j < 0 || i >= size || last >= size || rows[column + n - 1] != last) return 0;
        if ((lower ? last > i : j < i) || place <= *furthest) return 0;
        *furthest = place + n - 1;
        const letter *field = start + 2 * INDEX_WIDTH;
        for (integer k = 0; k < n; k++, field += VALUE_WIDTH)
            if (!read_value(field, powers, matrix + place + k)) return 0;
    }
    return start == stop;
}

/* ---- Writing matrix lines: formats/sinex/matrix_writer.py, whose tables these are ---- */

typedef struct {
    const double *powers, *to_fifteen_digits;
    const uint32_t *heads, *groups, *exponents;
} digit_tables;

static inline int write_value(letter *text, double value, const digit_tables *tables) {
    double size = fabs(value);
    integer decade = LARGEST_EXPONENT, digits = 0, bits;
    if (value != 0) {
        if (!(size >= tables->powers[0] && size < tables->powers[2 * LARGEST_EXPONENT])) return 0;
        memcpy(&bits, &size, 8);
        decade += ((bits >> 52) - 1023) * 78913 >> 18;
        decade += size >= tables->powers[decade + 1];
        /* From 2^52 on doubles are whole, so the sum rounds as rint does. */
        digits = size * tables->to_fifteen_digits[decade] + 0x1p52 - 0x1p52;
        if (digits == 1000000000000000) digits /= 10, decade++;
    }
    uint32_t high = (uint64_t)digits / 100000000, low = (uint64_t)digits % 100000000;
    text[0] = ' ', text[1] = ' ' + (value < 0) * ('-' - ' ');
    memcpy(text + 2, tables->heads + high / 10000, 4);
    memcpy(text + 6, tables->groups + high % 10000, 4);
    memcpy(text + 10, tables->groups + low / 10000, 4);
    memcpy(text + 14, tables->groups + low % 10000, 4);
    memcpy(text + 18, tables->exponents + decade, 4);
    return 1;
}

/* Write lines of up to three of their `values` (lines, 3). `labels` (size, 6) are the indices as
 * text. Returns the length of the text, or -1 if a value needs more than two digits of exponent. */
integer write_lines(letter *text, integer lines, const integer *rows, const integer *columns,
                    const integer *counts, const double *values, const letter *labels,
                    integer size, const digit_tables *tables) {
    letter *next = text;
    for (integer line = 0; line < lines; line++) {
        integer row = rows[line], column = columns[line];
        if (row < 0 || row >= size || column < 0 || column >= size) return -1;
        memcpy(next, labels + INDEX_WIDTH * row, INDEX_WIDTH);
        memcpy(next + INDEX_WIDTH, labels + INDEX_WIDTH * column, INDEX_WIDTH);
        next += 2 * INDEX_WIDTH;
        for (integer k = 0; k < 3 && k < counts[line]; k++, next += VALUE_WIDTH)
            if (!write_value(next, values[3 * line + k], tables)) return -1;
        *next++ = '\n';
    }
    return next - text;
}

/* ---- Moving elements: normals/dense.py, which checks the indices. Rows lie `down` apart ---- */

/* block = matrix[rows x rows] */
integer gather(double *restrict block, const double *matrix, integer down, const integer *rows,
               integer count) {
    for (integer i = 0; i < count; i++) {
        const double *from = matrix + rows[i] * down;
        for (integer j = 0; j < count; j++) *block++ = from[rows[j]];
    }
    return 0;
}

/* matrix[rows x columns] += block */
integer scatter(double *matrix, integer down, const integer *rows, integer height,
                const integer *columns, integer width, const double *block) {
    for (integer i = 0; i < height; i++) {
        double *to = matrix + rows[i] * down;
        for (integer j = 0; j < width; j++) to[columns[j]] += *block++;
    }
    return 0;
}

/* ---- Lower triangles: normals/triangles.py, which checks the indices ---- */

/* packed[rows x rows] = lower */
integer pack_at(double *restrict packed, const double *lower, integer down, const integer *rows,
                integer count) {
    for (integer i = 0; i < count; i++, lower += down) {
        integer row = rows[i];
        double *to = packed + row * (row + 1) / 2;
        for (integer j = 0; j <= i; j++) {
            if (rows[j] <= row) to[rows[j]] = lower[j];
            else packed[rows[j] * (rows[j] + 1) / 2 + row] = lower[j];
        }
    }
    return 0;
}

/* matrix += A' T B, T being `lower` with half its diagonal. A and B are compressed by rows, and
 * `products` has room for B's entries. */
integer add_half(double *matrix, integer down, const double *lower, integer lower_down, integer size,
                 const integer *left_starts, const integer *left_columns, const double *left_values,
                 const integer *starts, const integer *columns, const double *values,
                 const integer *row_of_entry, double *restrict products) {
    for (integer i = 0; i < size; i++, lower += lower_down) {
        if (left_starts[i] == left_starts[i + 1]) continue;
        integer reach = starts[i + 1];
        for (integer e = 0; e < reach; e++) products[e] = values[e] * lower[row_of_entry[e]];
        for (integer e = starts[i]; e < reach; e++) products[e] *= 0.5;
        for (integer entry = left_starts[i]; entry < left_starts[i + 1]; entry++) {
            double *to = matrix + left_columns[entry] * down, factor = left_values[entry];
            for (integer e = 0; e < reach; e++) to[columns[e]] += factor * products[e];
        }
    }
    return 0;
}

/* lower = packed, leaving what is above the diagonal as it is */
integer unpack_lower(double *restrict lower, const double *packed, integer size) {
    for (integer i = 0; i < size; packed += ++i) memcpy(lower + i * size, packed, 8 * (i + 1));
    return 0;
}
