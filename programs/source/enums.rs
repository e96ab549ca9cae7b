//! Rust's enums, slices, generics and closures.

#![no_std]
#![no_main]

use core::hint::black_box;
use core::num::NonZeroU8;

#[derive(Clone, Copy)]
pub enum Direction {
    North,
    South = 7,
}

#[derive(Clone, Copy)]
pub struct Point {
    x: i32,
    y: i32,
}

pub struct Meters(u16);

pub enum Shape {
    Empty,
    Circle(u32),
    Rectangle { corner: Point, width: u8 },
}

static mut SINK: i32 = 0;
#[used]
static PRIMES: [u16; 4] = [2, 3, 5, 7];
#[used]
static GREETING: &str = "héllo";

#[inline(never)]
fn report(value: i32) -> i32 {
    unsafe { (&raw mut SINK).write_volatile(value) }; /* REPORT */
    black_box(value)
}

#[inline(always)]
fn doubled(half: i32) -> i32 {
    let whole = report(half * 2); /* DOUBLED */
    report(whole + 1)
}

mod geometry {
    use super::{Point, Shape, report};

    impl Point {
        #[inline(never)]
        pub fn shifted(&self, by: i32) -> Point {
            let x = report(self.x + by); /* SHIFTED */
            Point { x, y: self.y }
        }
    }

    #[inline(never)]
    pub fn area(shape: &Shape) -> i32 {
        match shape {
            Shape::Empty => report(0),
            Shape::Circle(radius) => report(3 * *radius as i32) + 1, /* CIRCLE */
            Shape::Rectangle { corner, width } => report(corner.y * *width as i32) + 2, /* RECTANGLE */
        }
    }
}

#[inline(never)]
fn total(numbers: &[u16], name: &str) -> i32 {
    let mut sum = 0;
    let mut rest = numbers;
    while let [first, others @ ..] = rest {
        sum += report(*first as i32); /* TOTAL */
        rest = others;
    }
    sum + name.len() as i32
}

#[inline(never)]
fn options(some: Option<i32>, none: Option<&Point>, niche: Option<NonZeroU8>, result: Result<u8, Direction>) {
    let pair = (report(1), true, 'é');
    report(2); /* OPTIONS */
    black_box((&some, &none, &niche, &result, &pair));
}

#[inline(never)]
fn biggest<T: PartialOrd>(a: T, b: T) -> T {
    report(3); /* GENERIC */
    if a > b { a } else { b }
}

#[inline(never)]
fn apply(action: &dyn Fn(i32) -> i32) -> i32 {
    action(5) + 1
}

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let origin = Point { x: -3, y: 4 };
    let shapes = [Shape::Empty, Shape::Circle(9), Shape::Rectangle { corner: origin, width: 6 }];
    let distance = Meters(250);
    let heading = black_box(Direction::South);
    let wide = black_box(-5_000_000_000_i64);
    black_box((&shapes, &distance, &heading, &wide, Direction::North));
    let moved = black_box(&origin).shifted(black_box(10)); /* START */
    report(geometry::area(black_box(&shapes[1])));
    report(geometry::area(black_box(&shapes[2])));
    report(total(black_box(&PRIMES), black_box(GREETING)));
    options(black_box(Some(-8)), black_box(None), black_box(NonZeroU8::new(3)), black_box(Err(heading)));
    let moved = doubled(moved.x + distance.0 as i32);
    report(biggest(black_box(1_u8), black_box(2)) as i32 + biggest(black_box(30), black_box(40)));
    let add = |more| {
        report(moved + more) + 1 /* CLOSURE */
    };
    apply(black_box(&add));
    loop {
        report(0); /* END */
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
